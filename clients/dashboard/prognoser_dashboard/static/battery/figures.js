// What the charts show. Each takes the run and the battery's config, and returns null if it has nothing yet.

import { BOUNDS, boundText, timeLeft } from "../shared/bounds.js";
import { level, quantity } from "../shared/format.js";
import { band, line, threshold } from "./plot.js";

const MOST_PREDICTIONS = 1000;

/** The unit that suits a span of time. */
function timeUnit(span_s) {
  const [, size, name] = [
    [180, 1, "s"],
    [4 * 3600, 60, "min"],
    [4 * 86400, 3600, "h"],
    [Infinity, 86400, "d"],
  ].find(([limit_s]) => span_s < limit_s);
  return { size, ticksuffix: ` ${name}` };
}

/** An axis of time since the run's first sample, whatever the origin of the sender's clock. */
function timeAxis(run, end_s) {
  const start_s = run.samples[0].time_s;
  const span_s = Math.max(end_s - start_s, 1);
  const { size, ticksuffix } = timeUnit(span_s);
  return { at: (time_s) => (time_s - start_s) / size, xaxis: { ticksuffix, range: [0, (1.01 * span_s) / size] } };
}

function quantile(values, probability) {
  const sorted = Float64Array.from(values.filter(Number.isFinite)).sort();
  return sorted[Math.round(probability * (sorted.length - 1))];
}

function packVoltage({ voltage_v, cell_voltages_v: cells }, config) {
  if (voltage_v != null) return voltage_v;
  return cells?.every(Number.isFinite) ? cells.reduce((sum, cell) => sum + cell, 0) / config.parallel : null;
}

/** The run's predictions, thinned but with the newest, each with its `left` and its time `into_s` the run. */
function history(run) {
  if (!run.samples.length) return null;
  const stride = Math.ceil(run.predictions.length / MOST_PREDICTIONS);
  const points = run.predictions
    .filter((_, index) => (run.predictions.length - 1 - index) % stride === 0)
    .map((each) => ({ ...each, left: timeLeft(each), into_s: each.time_s - run.samples[0].time_s }));
  return points.some(({ left }) => Number.isFinite(left.lower)) ? points : null;
}

/** Three bounds and their band over the run. A few far ones, as while idling before the start, run off the chart. */
function boundsFigure(run, points, bounds, colours, rangeOf) {
  const lowest = bounds.map(({ lower }) => lower);
  const tallest = bounds.map(({ lower, median, upper }) => [Math.min(upper, 2 * median), lower].find(Number.isFinite));
  const range_s = rangeOf(
    Math.min(quantile(lowest, 0.05), lowest.findLast(Number.isFinite)),
    Math.max(quantile(tallest, 0.9), tallest.findLast(Number.isFinite)),
  );
  const { size, ticksuffix } = timeUnit(range_s[1]);
  const { at, xaxis } = timeAxis(run, Math.max(run.samples.at(-1).time_s, points.at(-1).time_s));
  const x = points.map(({ time_s }) => at(time_s));
  const values = (name) => bounds.map((each) => (Number.isFinite(each[name]) ? each[name] / size : null));
  const curve = (name, label, width) =>
    line(label, x, values(name), colours.accent, {
      line: { width },
      showlegend: name === "median",
      text: bounds.map((each) => boundText(each, name)),
      hovertemplate: "%{text}",
    });
  // So does a band whose upper bound is beyond the horizon.
  const ceiling = values("upper").map((upper) => upper ?? (10 * range_s[1]) / size);
  const traces = [
    band(`${level(points.at(-1).confidence)} bounds`, x, values("lower"), ceiling, colours.band),
    curve("upper", "At most", 0.75),
    curve("median", "Median", 2),
    curve("lower", "At least", 0.75),
  ];
  return { traces, xaxis, yaxis: { ticksuffix, range: range_s.map((seconds) => seconds / size) }, unit_s: size };
}

export function timeLeftFigure(run, config, colours) {
  const points = history(run);
  if (!points) return null;
  const { reserve_s } = config.alerts;
  const fromZero = (_, high_s) => [0, 1.2 * Math.max(high_s, reserve_s ?? 0, 10)];
  const figure = boundsFigure(
    run,
    points,
    points.map(({ left }) => left),
    colours,
    fromZero,
  );
  return { ...figure, shapes: reserve_s ? [threshold("Reserve", reserve_s / figure.unit_s, colours.alert)] : [] };
}

/** The same bounds as times into the run. Good predictions stay level here, so a narrow band can be seen. */
export function endFigure(run, config, colours) {
  const points = history(run)?.filter(({ status }) => status !== "depleted");
  if (!points?.some(({ left }) => Number.isFinite(left.lower))) return null;
  const ends = points.map(({ left, into_s }) =>
    Object.fromEntries(BOUNDS.map((name) => [name, left[name] === null ? null : into_s + left[name]])),
  );
  const around = (low_s, high_s) => {
    const margin_s = Math.max(0.25 * (high_s - low_s), 5);
    return [Math.max(0, low_s - margin_s), high_s + margin_s];
  };
  return { ...boundsFigure(run, points, ends, colours, around), legend: false };
}

export function voltageFigure(run, config, colours) {
  const measured = run.samples.map((sample) => packVoltage(sample, config));
  if (!measured.some(Number.isFinite)) return null;
  const { forecast } = run;
  const { at, xaxis } = timeAxis(run, Math.max(run.samples.at(-1).time_s, forecast?.time_s.at(-1) ?? -Infinity));
  const volts = { hovertemplate: "%{y:.2f} V" };
  const traces = [
    line(
      "Measured",
      run.samples.map(({ time_s }) => at(time_s)),
      measured,
      colours.measured,
      { ...volts, line: { width: 1.5 } },
    ),
  ];
  const levels = [quantile(measured, 0.02), quantile(measured, 0.98)];
  const shapes = [];
  if (forecast) {
    levels.push(forecast.cutoff_v, ...forecast.voltage_v.upper);
    shapes.push(threshold(`Cut-off ${quantity(forecast.cutoff_v, "V")}`, forecast.cutoff_v, colours.alert));
  }
  if (forecast?.time_s.length) {
    const x = forecast.time_s.map(at);
    const { lower, median, upper } = forecast.voltage_v;
    traces.push(
      band(`${level(forecast.confidence)} band`, x, lower, upper, colours.band),
      line("Forecast", x, median, colours.accent, { ...volts, line: { dash: "dot" } }),
    );
  }
  // The scale takes in readings near the usual ones, but not a sensor's 0 or 65.535.
  const [low, high] = [Math.min(...levels), Math.max(...levels)];
  const reach = 0.3 * (high - low) || 0.1;
  levels.push(...measured.filter((voltage) => voltage !== null && voltage > low - reach && voltage < high + reach));
  const range = [Math.min(...levels) - reach / 5, Math.max(...levels) + reach / 2];
  return { traces, xaxis, yaxis: { ticksuffix: " V", range }, shapes };
}

export function loadFigure(run, config, colours) {
  const newest = run.samples.findLast((sample) => (sample.power_w ?? sample.current_a) != null);
  if (!newest) return null;
  const asPower = newest.power_w != null;
  const sign = config.discharge_sign === "negative" ? -1 : 1;
  const loads = run.samples.map((sample) => {
    const [voltage, power, current] = [packVoltage(sample, config), sample.power_w, sample.current_a].map(
      (value) => value ?? NaN,
    );
    const load = asPower ? (sample.power_w ?? voltage * current) : (sample.current_a ?? power / voltage);
    return Number.isFinite(load) ? sign * load : null;
  });
  const unit = asPower ? "W" : "A";
  const { at, xaxis } = timeAxis(run, run.samples.at(-1).time_s);
  const style = { line: { width: 1.25, shape: "hv" }, hovertemplate: `%{y:.4~r} ${unit}` };
  const trace = line(
    "Load",
    run.samples.map(({ time_s }) => at(time_s)),
    loads,
    colours.measured,
    style,
  );
  return { traces: [trace], xaxis, yaxis: { ticksuffix: ` ${unit}`, rangemode: "tozero" }, legend: false };
}
