// What the three charts show. Each takes the run and the battery's config, and returns null if it has nothing yet.

import { boundText, timeLeft } from "../shared/bounds.js";
import { level, quantity } from "../shared/format.js";
import { band, line, threshold } from "./plot.js";

const MOST_PREDICTIONS = 1000;

/** The unit that suits a span of time. */
function timeUnit(span_s) {
  const [, size, name] = [[180, 1, "s"], [4 * 3600, 60, "min"], [4 * 86400, 3600, "h"], [Infinity, 86400, "d"]].find(
    ([limit_s]) => span_s < limit_s,
  );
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

export function timeLeftFigure(run, config, colours) {
  const stride = Math.ceil(run.predictions.length / MOST_PREDICTIONS);
  const predictions = run.predictions.filter((_, index) => (run.predictions.length - 1 - index) % stride === 0);
  const lefts = predictions.map((prediction) => timeLeft(prediction));
  if (!run.samples.length || !lefts.some(({ lower }) => Number.isFinite(lower))) return null;

  // A few huge early bounds, as while idling before the start, must not flatten the rest.
  const tallest = lefts.map(({ lower, median, upper }) => [Math.min(upper, 2 * median), lower].find(Number.isFinite));
  const reserve_s = config.alerts.reserve_s;
  const top_s = 1.15 * Math.max(quantile(tallest, 0.9), tallest.findLast(Number.isFinite), reserve_s ?? 0, 10);
  const { size, ticksuffix } = timeUnit(top_s);
  const { at, xaxis } = timeAxis(run, Math.max(run.samples.at(-1).time_s, predictions.at(-1).time_s));
  const x = predictions.map(({ time_s }) => at(time_s));
  const values = (name) => lefts.map((left) => (Number.isFinite(left[name]) ? left[name] / size : null));
  const curve = (name, label, width) =>
    line(label, x, values(name), colours.accent, {
      line: { width },
      showlegend: name === "median",
      text: lefts.map((left) => boundText(left, name)),
      hovertemplate: "%{text}",
    });
  // A band whose upper bound is beyond the horizon runs off the top.
  const ceiling = values("upper").map((upper) => upper ?? (10 * top_s) / size);
  return {
    traces: [
      band(`${level(predictions.at(-1).confidence)} bounds`, x, values("lower"), ceiling, colours.band),
      curve("upper", "At most", 0.75),
      curve("median", "Median", 2.5),
      curve("lower", "At least", 0.75),
    ],
    xaxis,
    yaxis: { ticksuffix, range: [0, top_s / size] },
    shapes: reserve_s ? [threshold("Reserve", reserve_s / size, colours.alert)] : [],
  };
}

export function voltageFigure(run, config, colours) {
  const measured = run.samples.map((sample) => packVoltage(sample, config));
  if (!measured.some(Number.isFinite)) return null;
  const { forecast } = run;
  const { at, xaxis } = timeAxis(run, Math.max(run.samples.at(-1).time_s, forecast?.time_s.at(-1) ?? -Infinity));
  const volts = { hovertemplate: "%{y:.2f} V" };
  const traces = [line("Measured", run.samples.map(({ time_s }) => at(time_s)), measured, colours.measured, { ...volts, line: { width: 1.5 } })];
  // Quantiles, so that a sensor's 0 or 65.535 does not set the scale.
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
  const [low, high] = [Math.min(...levels), Math.max(...levels)];
  const margin = 0.08 * (high - low) || 0.1;
  return { traces, xaxis, yaxis: { ticksuffix: " V", range: [low - margin, high + margin] }, shapes };
}

export function loadFigure(run, config, colours) {
  const newest = run.samples.findLast((sample) => (sample.power_w ?? sample.current_a) != null);
  if (!newest) return null;
  const asPower = newest.power_w != null;
  const sign = config.discharge_sign === "negative" ? -1 : 1;
  const loads = run.samples.map((sample) => {
    const [voltage, power, current] = [packVoltage(sample, config), sample.power_w, sample.current_a].map((value) => value ?? NaN);
    const load = asPower ? (sample.power_w ?? voltage * current) : (sample.current_a ?? power / voltage);
    return Number.isFinite(load) ? sign * load : null;
  });
  const unit = asPower ? "W" : "A";
  const { at, xaxis } = timeAxis(run, run.samples.at(-1).time_s);
  const style = { line: { width: 1.25, shape: "hv" }, hovertemplate: `%{y:.4~r} ${unit}` };
  const trace = line("Load", run.samples.map(({ time_s }) => at(time_s)), loads, colours.measured, style);
  return { traces: [trace], xaxis, yaxis: { ticksuffix: ` ${unit}`, rangemode: "tozero" }, legend: false };
}
