// The countdown to turning back.

import { h } from "./dom.js";
import { boundElement, boundText } from "./bounds.js";

// A prediction for a battery with a home says so with one of these, where it cannot count down.
const OBSTACLES = new Set(["no_position", "motion_unknown"]);

/**
 * Null for a battery that has no way home. Otherwise `{left_s, obstacle, isHome}`: the seconds until it must turn, counted
 * like the time left, and the warning that says why if that is unknown.
 */
export function turningOf({ config, time_s, alerts }, prediction, state) {
  const obstacle = prediction?.warnings.find(({ code }) => OBSTACLES.has(code));
  const { turn_back_s = null, to_home } = prediction ?? {};
  if (turn_back_s === null) return (config ? config.home : to_home || obstacle) ? { left_s: null, obstacle } : null;
  // The alert comes a little before the end where a last prediction finds next to no time left, and then it stands.
  if (alerts.some(({ code }) => code === "turn_back")) return { left_s: 0 };
  const left_s = turn_back_s - (state === "ready" ? 0 : Math.max(0, time_s - prediction.time_s));
  // A vehicle that has come home has nothing to turn back from.
  return (turn_back_s === 0 || state === "resting") && to_home?.time_s.median === 0
    ? { left_s: Infinity, isHome: true }
    : { left_s: Math.max(0, left_s) };
}

export const isDue = (turning) => turning?.left_s === 0;

export function turnBackText(turning) {
  if (turning.isHome) return "Home";
  return isDue(turning) ? "Turn back now" : boundText({ turn: turning.left_s }, "turn");
}

export function turnBackElement(turning) {
  if (turning.isHome) return h("span.bound", { "data-bound": "turn" }, "Home");
  return isDue(turning)
    ? h("span.bound.due", { "data-bound": "turn" }, "Now")
    : boundElement({ turn: turning.left_s }, "turn");
}
