// A prediction's three times, as numbers and as text.

import { h } from "./dom.js";
import { UNKNOWN, durationParts } from "./format.js";

export const BOUNDS = ["lower", "median", "upper"];

/**
 * Time left in seconds. A prediction counts from its own sample, so the telemetry time since then is taken off.
 * Infinity is beyond the horizon, and null is unknown.
 */
export function timeLeft(prediction, now_s = null) {
  if (!prediction || prediction.status === "unknown") return { lower: null, median: null, upper: null };
  const elapsed_s = now_s == null ? 0 : Math.max(0, now_s - prediction.time_s);
  const left = (name) => Math.max(0, (prediction[`rul_${name}_s`] ?? Infinity) - elapsed_s);
  return Object.fromEntries(BOUNDS.map((name) => [name, left(name)]));
}

// Rounding only ever widens the interval.
const parts = (left, name) => durationParts(left[name], name === "upper" ? Math.ceil : Math.floor);
const missing = (seconds) => (seconds === null ? UNKNOWN : "beyond horizon");

export function boundText(left, name) {
  return Number.isFinite(left[name]) ? parts(left, name).flat().join(" ") : missing(left[name]);
}

/** The same text, with the units set small. */
export function boundElement(left, name) {
  if (!Number.isFinite(left[name])) return h("span.bound.missing", { "data-bound": name }, missing(left[name]));
  // The spaces stand with the units: struck through on their own, they would read as minus signs.
  const [[large, largeUnit], [small, smallUnit]] = parts(left, name);
  const pieces = [large, h("small", ` ${largeUnit} `), small, h("small", ` ${smallUnit}`)];
  return h("span.bound", { "data-bound": name }, pieces);
}
