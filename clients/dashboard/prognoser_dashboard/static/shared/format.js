// Numbers as people read them. Null is "unknown", and whatever an operator may lean on is rounded down.

export const UNKNOWN = "unknown";

const twoDigits = (value) => String(value).padStart(2, "0");

// A time is given in two units: the first of these pairs that it is shorter than the limit of.
const DURATION_UNITS = [
  { limit_s: 2 * 3600, small_s: 1, perLarge: 60, names: ["min", "s"] },
  { limit_s: 2 * 86400, small_s: 60, perLarge: 60, names: ["h", "min"] },
  { limit_s: Infinity, small_s: 3600, perLarge: 24, names: ["d", "h"] },
];

/** Seconds as two [number, unit] pairs. `round` acts on the smaller unit. */
export function durationParts(seconds, round = Math.floor) {
  const { small_s, perLarge, names } = DURATION_UNITS.find(({ limit_s }) => seconds < limit_s);
  const total = round(Math.max(0, seconds) / small_s);
  return [
    [String(Math.floor(total / perLarge)), names[0]],
    [twoDigits(total % perLarge), names[1]],
  ];
}

export const duration = (seconds, round) => durationParts(seconds, round).flat().join(" ");

/** A rough span of time, in its largest unit. */
export function age(seconds) {
  const units = [
    [86400, "d"],
    [3600, "h"],
    [60, "min"],
  ];
  const [size, unit] = units.find(([size]) => seconds >= 2 * size) ?? [1, "s"];
  return `${Math.floor(seconds / size)} ${unit}`;
}

export const percent = (fraction, digits = 0) => (fraction == null ? UNKNOWN : `${(100 * fraction).toFixed(digits)}%`);

/** A level that the user set, such as a confidence, with all its digits. */
export const level = (fraction) => `${Number((100 * fraction).toPrecision(10))}%`;

/** A probability, rounded down. No estimate is shown as certain. */
export function chance(probability) {
  if (probability == null) return UNKNOWN;
  if (probability > 0.999) return ">99.9%";
  if (probability < 0.001) return "<0.1%";
  return percent(Math.floor(1000 * probability + 1e-9) / 1000, 1);
}

/** A measurement, to three significant digits at least. */
export function quantity(value, unit) {
  if (value == null) return UNKNOWN;
  const size = Math.abs(value);
  return `${size > 0 && size < 1 ? value.toPrecision(3) : value.toFixed(size < 10 ? 2 : size < 1000 ? 1 : 0)} ${unit}`;
}

export const distanceText = (metres) =>
  metres < 999.5 ? `${Number(metres.toPrecision(3))} m` : `${Number((metres / 1000).toPrecision(3))} km`;

/** A share that an operator may lean on, rounded down. */
export const atLeast = (fraction) => percent(Math.max(0, Math.floor(100 * fraction + 1e-9)) / 100);

export const count = (number, one, many = `${one}s`) => `${number.toLocaleString("en")} ${number === 1 ? one : many}`;

/** A code such as `model_mismatch`, as words. */
export const words = (code) => code.charAt(0).toUpperCase() + code.slice(1).replaceAll("_", " ");

/** A ratio as a difference from 1, such as "+12%". */
export function relative(ratio) {
  if (ratio == null) return UNKNOWN;
  const points = Math.round(100 * (ratio - 1));
  return `${points > 0 ? "+" : points < 0 ? "−" : "±"}${Math.abs(points)}%`;
}

const MOMENT = new Intl.DateTimeFormat(undefined, { dateStyle: "medium", timeStyle: "short" });

/** A time of the service's clock, in the reader's own zone. */
export const moment = (iso) => MOMENT.format(new Date(iso));

/** What kind of battery a config describes. */
export function kindOf({ model, series, parallel }) {
  const datasheet = model.chemistry && `${model.cells}-cell ${model.chemistry}, ${model.capacity_ah} Ah`;
  const name = typeof model === "string" ? model : datasheet || model.preset || model.name || "fitted model";
  return series * parallel > 1 ? `${name} · ${series}s${parallel}p` : name;
}
