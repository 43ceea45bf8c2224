// The countdown to turning back.

import { h } from "./dom.js";
import { boundElement, boundText } from "./bounds.js";

// A prediction for a battery with a home says so with one of these, where it cannot count down.
const OBSTACLES = new Set(["no_position", "motion_unknown"]);

/**
 * Null for a battery that has no way home. Otherwise `{left_s, obstacle}`: the seconds until it must turn, counted
 * like the time left, and the warning that says why if that is unknown.
 */
export function turningOf({ config, time_s, alerts }, prediction, countsDown) {
  const obstacle = prediction?.warnings.find(({ code }) => OBSTACLES.has(code));
  const { turn_back_s = null, to_home } = prediction ?? {};
  if (turn_back_s === null) return (config ? config.home : to_home || obstacle) ? { left_s: null, obstacle } : null;
  // The alert comes a little before the end where a last prediction finds next to no time left, and then it stands.
  if (alerts.some(({ code }) => code === "turn_back")) return { left_s: 0 };
  const elapsed_s = countsDown ? Math.max(0, time_s - prediction.time_s) : 0;
  return { left_s: Math.max(0, turn_back_s - elapsed_s) };
}

export const isDue = (turning) => turning?.left_s === 0;
export const turnBackText = (turning) => (isDue(turning) ? "turn now" : boundText({ turn: turning.left_s }, "turn"));
export const turnBackElement = (turning) =>
  isDue(turning)
    ? h("span.bound.due", { "data-bound": "turn" }, "Now")
    : boundElement({ turn: turning.left_s }, "turn");
