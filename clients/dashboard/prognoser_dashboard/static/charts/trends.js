// Charts over many runs. Each returns null if it has nothing yet.

import { quantity } from "../shared/format.js";
import { band, dots, line, threshold } from "./plot.js";

// One run's score is mostly chance, so the learning curve is a mean over this many.
const RUNS_A_MEAN = 10;

function runAxis(first, last) {
  const dtick = last - first < 8 ? 1 : undefined;
  return { tickprefix: "run ", hoverformat: "d", dtick, range: [first - 0.5, last + 0.5] };
}

/** `capacity` is the reply of that route. Each point stands at its place among the battery's `ended` runs and logs. */
export function capacityFigure(capacity, ended, rated_ah, level_ah, colours) {
  const places = new Map(ended.map(({ id }, index) => [id, index + 1]));
  const runs = [...capacity.runs, ...capacity.logs].filter(({ id }) => places.has(id)).sort((a, b) => a.id - b.id);
  if (!runs.length) return null;
  const { true: clear = [], false: earlier = [] } = Object.groupBy(runs, (run) => run.comparable);
  const x = (some) => some.map(({ id }) => places.get(id));
  const shifted = (some, stds) => some.map((each) => each.capacity_ah + stds * each.capacity_std_ah);
  const [low, high] = [Math.min(level_ah, ...shifted(runs, -1)), Math.max(rated_ah, ...shifted(runs, 1))];
  const hovertemplate = "%{y:.3r} Ah";
  const error_y = { array: earlier.map((each) => each.capacity_std_ah), color: colours.muted, thickness: 1 };
  const marker = { color: colours.muted, symbol: "circle-open" };
  return {
    traces: [
      band("± 1 deviation", x(clear), shifted(clear, -1), shifted(clear, 1), colours.band),
      line("Capacity", x(clear), shifted(clear, 0), colours.accent, { mode: "lines+markers", hovertemplate }),
      dots("On an earlier scale", x(earlier), shifted(earlier, 0), colours.muted, { marker, error_y, hovertemplate }),
    ],
    shapes: [
      threshold(`Rated ${quantity(rated_ah, "Ah")}`, rated_ah, colours.muted),
      threshold(`Retire under ${quantity(level_ah, "Ah")}`, level_ah, colours.alert),
    ],
    xaxis: runAxis(x(runs)[0], x(runs).at(-1)),
    yaxis: { ticksuffix: " Ah", range: [low - 0.1 * (high - low), high + 0.1 * (high - low)] },
  };
}

function runningMean(values) {
  return values.map((_, index) => {
    const latest = values.slice(Math.max(0, index + 1 - RUNS_A_MEAN), index + 1);
    return latest.reduce((sum, value) => sum + value) / latest.length;
  });
}

/** How the bounds of a group's runs fared, by their place among all its runs. `part` is `scores` or `rehearsal`. */
export function learningFigure(runs, part, colours) {
  const scored = runs
    .map((run, index) => ({ place: index + 1, ...(run.revision !== null && run.summary?.[part]) }))
    .filter(({ accuracy }) => accuracy != null);
  if (!scored.length) return null;
  const x = scored.map(({ place }) => place);
  const values = (name) => scored.map((each) => 100 * each[name]);
  const style = { hovertemplate: "%{y:.0f}%" };
  const mean = (label, name, colour) => line(label, x, runningMean(values(name)), colour, style);
  // A run whose median was off by more than the truth itself stays in sight, at the foot of the chart.
  const single = values("accuracy").map((value) => Math.max(value, 0));
  const traces = [
    dots("One run's accuracy", x, single, colours.accent, { opacity: 0.35, hoverinfo: "skip" }),
    mean("Accuracy", "accuracy", colours.accent),
    mean("Usable", "usable", colours.good),
    mean("Ended early", "early", colours.alert),
  ];
  const top = Math.max(100, ...traces[2].y);
  return { traces, xaxis: runAxis(1, runs.length), yaxis: { ticksuffix: "%", range: [-3, top + 3] } };
}
