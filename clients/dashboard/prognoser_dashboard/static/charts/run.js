// The charts of one run. Each takes the run and the battery's config, and returns null if it has nothing yet.
// A run has `samples`, `predictions` and `cutoff_v`; while it lasts perhaps a `forecast`, and afterwards its `end`.

import { BOUNDS, boundText, timeLeft } from "../shared/bounds.js";
import { level, quantity } from "../shared/format.js";
import { band, dots, line, threshold } from "./plot.js";

export const CHART_POINTS = 1500;
const MOST_PREDICTIONS = 1000;
// A load under this share of the run's mean is idling.
const IDLE_SHARE = 0.2;
// Of the idling around the work, a chart shows this share of the work's length.
const IDLING_SHOWN = 0.1;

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

/** The times of the first and the last sample under load, or of the whole run if it had none. */
function workingSpan({ samples }, config) {
  const loads = loadsOf(samples, config, true).map((load) => Math.max(load ?? 0, 0));
  const idle = (IDLE_SHARE * loads.reduce((sum, load) => sum + load, 0)) / loads.length;
  const isWorking = (_, index) => loads[index] > idle;
  return [(samples.find(isWorking) ?? samples[0]).time_s, (samples.findLast(isWorking) ?? samples.at(-1)).time_s];
}

/** An axis of time since the run's first sample, whatever the origin of the sender's clock. Long idling is cut off. */
function timeAxis(run, config, newest_s) {
  const start_s = run.samples[0].time_s;
  const [on_s, off_s] = workingSpan(run, config);
  const last_s = run.end ? Math.min(newest_s, off_s + IDLING_SHOWN * (off_s - on_s)) : newest_s;
  const first_s = Math.max(start_s, on_s - Math.max(IDLING_SHOWN * (last_s - on_s), 10));
  const span_s = Math.max(last_s - first_s, 1);
  const { size, ticksuffix } = timeUnit(span_s);
  const at = (time_s) => (time_s - start_s) / size;
  return { at, xaxis: { ticksuffix, range: [at(first_s), at(first_s + 1.01 * span_s)] } };
}

function quantile(values, probability) {
  const sorted = Float64Array.from(values.filter(Number.isFinite)).sort();
  return sorted[Math.round(probability * (sorted.length - 1))];
}

function packVoltage({ voltage_v, cell_voltages_v: cells }, config) {
  if (voltage_v != null) return voltage_v;
  return cells?.every(Number.isFinite) ? cells.reduce((sum, cell) => sum + cell, 0) / config.parallel : null;
}

/** Each sample's load, with discharge positive: in watts if `asPower`, and else in amperes. */
function loadsOf(samples, config, asPower) {
  const sign = config.discharge_sign === "negative" ? -1 : 1;
  return samples.map((sample) => {
    const [voltage, power, current] = [packVoltage(sample, config), sample.power_w, sample.current_a].map(
      (value) => value ?? NaN,
    );
    const load = asPower ? (sample.power_w ?? voltage * current) : (sample.current_a ?? power / voltage);
    return Number.isFinite(load) ? sign * load : null;
  });
}

/**
 * The run's predictions, thinned but with the newest, each with its `left` and its time `into_s` the run. Those from
 * before the load came on are left out, since they would flatten the rest, and so are those from after the end.
 */
function history(run, config) {
  if (!run.samples.length) return null;
  const [on_s] = workingSpan(run, config);
  const working = run.predictions.filter(({ time_s }) => time_s >= on_s && time_s <= (run.end?.time_s ?? Infinity));
  const stride = Math.ceil(working.length / MOST_PREDICTIONS);
  const points = working
    .filter((_, index) => (working.length - 1 - index) % stride === 0)
    .map((each) => ({ ...each, left: timeLeft(each), into_s: each.time_s - run.samples[0].time_s }));
  return points.some(({ left }) => Number.isFinite(left.lower)) ? points : null;
}

/** Three bounds and their band over the run. A few far ones run off the chart. */
function boundsFigure({ run, config, colours }, points, bounds, rangeOf) {
  const lowest = bounds.map(({ lower }) => lower);
  const tallest = bounds.map(({ lower, median, upper }) => [Math.min(upper, 2 * median), lower].find(Number.isFinite));
  const range_s = rangeOf(
    Math.min(quantile(lowest, 0.05), lowest.findLast(Number.isFinite)),
    Math.max(quantile(tallest, 0.9), tallest.findLast(Number.isFinite)),
  );
  const { size, ticksuffix } = timeUnit(range_s[1]);
  const { at, xaxis } = timeAxis(run, config, Math.max(run.samples.at(-1).time_s, points.at(-1).time_s));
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
  const distrusted = values("median").map((median, index) => (points[index].trusted ? null : median));
  if (distrusted.some(Number.isFinite)) {
    const marker = { color: colours.warning, symbol: "x" };
    traces.push(dots("Not trusted", x, distrusted, colours.warning, { marker, hoverinfo: "name" }));
  }
  return { traces, xaxis, at, yaxis: { ticksuffix, range: range_s.map((seconds) => seconds / size) }, unit_s: size };
}

export function timeLeftFigure(run, config, colours) {
  const points = history(run, config);
  if (!points) return null;
  const { reserve_s } = config.alerts;
  const times_s = [points[0].time_s, run.end?.time_s];
  const longest_s = run.end ? times_s[1] - times_s[0] : 0;
  const fromZero = (_, high_s) => [0, 1.15 * Math.max(high_s, longest_s, reserve_s ?? 0, 10)];
  const bounds = points.map(({ left }) => left);
  const figure = boundsFigure({ run, config, colours }, points, bounds, fromZero);
  if (run.end) {
    const name = run.end.atCutoff ? "True time left" : "Time until it stopped";
    const style = { line: { width: 1.5, dash: "dash" }, hoverinfo: "skip" };
    figure.traces.push(line(name, times_s.map(figure.at), [longest_s / figure.unit_s, 0], colours.measured, style));
  }
  return { ...figure, shapes: reserve_s ? [threshold("Reserve", reserve_s / figure.unit_s, colours.alert)] : [] };
}

/** The same bounds as times into the run. Good predictions stay level here, so a narrow band can be seen. */
export function endFigure(run, config, colours) {
  const points = history(run, config)?.filter(({ status }) => status !== "depleted");
  if (!points?.some(({ left }) => Number.isFinite(left.lower))) return null;
  const ends = points.map(({ left, into_s }) =>
    Object.fromEntries(BOUNDS.map((name) => [name, left[name] === null ? null : into_s + left[name]])),
  );
  const end_s = run.end && run.end.time_s - run.samples[0].time_s;
  const around = (lowest_s, highest_s) => {
    const [low_s, high_s] = [Math.min(lowest_s, end_s ?? Infinity), Math.max(highest_s, end_s ?? 0)];
    const margin_s = Math.max(0.25 * (high_s - low_s), 5);
    return [Math.max(0, low_s - margin_s), high_s + margin_s];
  };
  const figure = boundsFigure({ run, config, colours }, points, ends, around);
  if (!run.end) return figure;
  const name = run.end.atCutoff ? "True end" : "Stopped, short of the cut-off";
  return { ...figure, shapes: [threshold(name, end_s / figure.unit_s, colours.measured)] };
}

export function voltageFigure(run, config, colours) {
  const measured = run.samples.map((sample) => packVoltage(sample, config));
  if (!measured.some(Number.isFinite)) return null;
  const { forecast } = run;
  const { at, xaxis } = timeAxis(
    run,
    config,
    Math.max(run.samples.at(-1).time_s, forecast?.time_s.at(-1) ?? -Infinity),
  );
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
  const cutoffs_v = run.cutoff_v ? [run.cutoff_v] : [];
  levels.push(...cutoffs_v, ...(forecast?.voltage_v.upper ?? []));
  const shapes = cutoffs_v.map((cutoff_v) => threshold(`Cut-off ${quantity(cutoff_v, "V")}`, cutoff_v, colours.alert));
  if (forecast?.time_s.length) {
    const x = forecast.time_s.map(at);
    const { lower, median, upper } = forecast.voltage_v;
    traces.push(
      { ...band("Band", x, lower, upper, colours.band), showlegend: false },
      line("Forecast", x, median, colours.accent, { ...volts, line: { dash: "dot" } }),
    );
  }
  // The scale takes in readings near the usual ones, but not a sensor's 0 or 65.535.
  const [low, high] = [Math.min(...levels), Math.max(...levels)];
  const reach = 0.3 * (high - low) || 0.1;
  levels.push(...measured.filter((voltage) => voltage !== null && voltage > low - reach && voltage < high + reach));
  const range = [Math.min(...levels) - reach / 5, Math.max(...levels) + reach / 5];
  return { traces, xaxis, yaxis: { ticksuffix: " V", range }, shapes };
}

export function loadFigure(run, config, colours) {
  const newest = run.samples.findLast((sample) => (sample.power_w ?? sample.current_a) != null);
  if (!newest) return null;
  const asPower = newest.power_w != null;
  const loads = loadsOf(run.samples, config, asPower);
  const unit = asPower ? "W" : "A";
  const { at, xaxis } = timeAxis(run, config, run.samples.at(-1).time_s);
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
