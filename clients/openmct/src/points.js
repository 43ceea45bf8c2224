// The telemetry points of a battery: where each one's value comes from, how it is shown, and its limit.

const number = (digits) => (value) => value.toFixed(digits);

/** Rounded down, so that no bound is shown as later than it is. */
function duration(seconds) {
  if (seconds === Infinity) return "beyond the horizon";
  const whole = Math.floor(Math.abs(seconds));
  const [minutes, rest] = [Math.floor(whole / 60) % 60, whole % 60].map((part) => String(part).padStart(2, "0"));
  return `${seconds < 0 ? "-" : ""}${Math.floor(whole / 3600)}:${minutes}:${rest}`;
}

// Open MCT's own format for numbers turns null into 0. Here unknown is NaN, which a plot leaves out.
const format = (key, show) => ({
  key: `prognoser.${key}`,
  parse: (value) => Number(value ?? NaN),
  format: (value) => (Number.isNaN(Number(value ?? NaN)) ? "unknown" : show(Number(value))),
  validate: (text) => !Number.isNaN(Number(text)),
});
const [DURATION, HUNDREDTHS, TENTHS] = [format("duration", duration), format("2", number(2)), format("1", number(1))];
export const FORMATS = [DURATION, HUNDREDTHS, TENTHS];

const bound = (name, field) => ({
  name,
  source: "prediction",
  format: DURATION.key,
  value: (prediction) =>
    prediction.status === "unknown" || prediction.trusted === false ? NaN : (prediction[field] ?? Infinity),
});

function voltage({ voltage_v, cell_voltages_v: cells }, config) {
  if (voltage_v != null || !cells || cells.includes(null)) return voltage_v ?? NaN;
  return cells.reduce((sum, cell_v) => sum + cell_v) / config.parallel;
}

/** A stored sample is as it was sent: power or current, in the sender's sign. */
function power(sample, config) {
  const sign = config.discharge_sign === "negative" ? -1 : 1;
  return sign * (sample.power_w ?? voltage(sample, config) * (sample.current_a ?? NaN));
}

/**
 * `source` is the type of the stream's events that have the point's `value`. For a state, `stored` finds it in a stored
 * sample, if that has it. `limit` gives the level that the value should stay above, from the battery's detail.
 */
export const POINTS = {
  lower: {
    ...bound("lower bound", "rul_lower_s"),
    limit: { name: "Under the reserve", of: (battery) => battery.config.alerts.reserve_s },
  },
  median: bound("median", "rul_median_s"),
  upper: bound("upper bound", "rul_upper_s"),
  turn_back: {
    name: "time until turning back",
    source: "prediction",
    format: DURATION.key,
    value: (prediction) => (prediction.trusted === false ? NaN : (prediction.turn_back_s ?? NaN)),
  },
  voltage: {
    name: "voltage",
    source: "state",
    unit: "V",
    format: HUNDREDTHS.key,
    value: (state) => state.voltage_v ?? NaN,
    stored: voltage,
    limit: { name: "Under the cut-off", of: (battery) => battery.cutoff_v },
  },
  power: {
    name: "power",
    source: "state",
    unit: "W",
    format: TENTHS.key,
    value: (state) => state.power_w ?? NaN,
    stored: power,
  },
  charge: { name: "charge", source: "state", unit: "%", format: TENTHS.key, value: (state) => 100 * (state.soc ?? NaN) },
  alerts: {
    name: "alerts",
    source: "alert",
    format: "string",
    value: (alert) => `${alert.active ? "Raised" : "Cleared"} ${alert.code}: ${alert.message}`,
  },
};
