// How a battery is doing: its state, its time left, whether that is live, and what needs attention.

import { timeLeft } from "./bounds.js";
import { h } from "./dom.js";
import { age, words } from "./format.js";
import { turningOf } from "./turning.js";

const STALE_AFTER_S = Number(new URLSearchParams(location.search).get("stale_s")) || 15;
// A vehicle that has just gone silent may be the one in trouble; one silent for this long has been switched off.
const GIVEN_UP_AFTER_S = 3600;

const ALERT_TITLES = {
  cutoff: "At cut-off",
  turn_back: "Turn back",
  reserve: "Under reserve",
  silent: "Silent",
  completion: "May not finish",
  surprise: "Charge dropped",
  untrusted: "Not trusted",
};
// The state of a battery that has gone silent, by the phase that it was last in. Any other is lost.
const WHEN_SILENT = { ready: "offline", charging: "offline", resting: "ended", depleted: "ended" };
// The states in which the run's latest prediction is the time left.
const UNDER_WAY = new Set(["discharging", "resting", "depleted", "unclear", "lost"]);
const SINCE = { lost: (span) => ` for ${span}`, offline: (span) => ` for ${span}`, ended: (span) => ` ${span} ago` };
const STATE_LABELS = { waiting: "No telemetry", unclear: "Reporting" };
// These warnings only say what the state, or the note under the bounds, says too.
const IMPLIED_WARNINGS = new Set(["resting", "no_usual_load", "fallback"]);

export const alertTitle = (alert) => ALERT_TITLES[alert.code] ?? words(alert.code);

/** Notes when a state arrived, so that its `last_received_age_s` goes on ageing here. */
export const stamped = (state) => ({ ...state, arrived: { wall_ms: Date.now(), steady_ms: performance.now() } });

function silence({ last_received_age_s, arrived }) {
  if (last_received_age_s == null) return null;
  // The steady clock stops while a laptop sleeps, and the wall clock can be set back.
  return last_received_age_s + Math.max(Date.now() - arrived.wall_ms, performance.now() - arrived.steady_ms) / 1000;
}

/** The later of two predictions, either of which may be missing. */
export const later = (held, other) => (other && (!held || other.sequence > held.sequence) ? other : held);

/** The active alerts after an alert event. */
export const withAlert = (active, alert) =>
  active.filter(({ code }) => code !== alert.code).concat(alert.active ? [alert] : []);

function stateOf({ phase, run }, published, isSilent) {
  if (phase === "waiting") return run > 1 ? "ended" : "waiting";
  if (isSilent) return WHEN_SILENT[phase] ?? "lost";
  return published?.status === "depleted" && UNDER_WAY.has(phase ?? "unclear") ? "depleted" : (phase ?? "unclear");
}

const severity = ({ code }) => Object.keys(ALERT_TITLES).indexOf(code);

/** A ready battery's `endurance`, which endurance.js fetches, stands in for its prediction and does not count down. */
export function assess(battery) {
  const published = battery.prediction?.run === battery.run ? battery.prediction : null;
  const silent_s = silence(battery);
  const state = stateOf(battery, published, silent_s > STALE_AFTER_S);
  const [underWay, ready] = [UNDER_WAY.has(state), state === "ready"];
  const prediction = underWay ? published : ready ? (battery.endurance ?? null) : null;
  const watched = (underWay || ready) && !(silent_s > GIVEN_UP_AFTER_S);
  const alerts = watched ? battery.alerts.toSorted((a, b) => severity(a) - severity(b)) : [];
  const warnings = new Map([...battery.warnings, ...(prediction?.warnings ?? [])].map((each) => [each.code, each]));
  return {
    battery,
    state,
    prediction,
    hasTimeLeft: underWay || ready,
    left:
      state === "depleted" ? { lower: 0, median: 0, upper: 0 } : timeLeft(prediction, ready ? null : battery.time_s),
    turning: (underWay || ready) && state !== "depleted" ? turningOf(battery, prediction, state) : null,
    silent_s,
    watched,
    distrusted: prediction?.trusted === false && !(ready && prediction.status === "unknown"),
    alerts,
    unacknowledged: alerts.filter(({ sequence }) => sequence > (battery.acknowledged_sequence ?? 0)),
    alarmed: state === "depleted" || alerts.length > 0,
    warnings: [...warnings.values()].filter(({ code }) => !IMPLIED_WARNINGS.has(code)),
  };
}

/** Marks an element for the style sheet, which then greys or colours the numbers in it. */
export function mark(element, { state, alarmed, distrusted }) {
  element.classList.toggle("is-lost", state === "lost");
  element.classList.toggle("is-over", ["ended", "offline", "waiting"].includes(state));
  element.classList.toggle("is-alarmed", alarmed);
  element.classList.toggle("is-distrusted", distrusted);
}

/** The state in words, so that nothing rests on colour alone. */
export function stateBadge({ state, silent_s, distrusted, alarmed }) {
  const since = SINCE[state] && silent_s !== null && SINCE[state](age(silent_s));
  const tone = { depleted: ".alert", lost: ".lost", discharging: ".live", ready: ".ready" }[state] ?? "";
  const isCalm = tone === ".live" || tone === ".ready";
  return h(
    `span.badge.state${(distrusted || alarmed) && isCalm ? "" : tone}`,
    STATE_LABELS[state] ?? words(state),
    since,
  );
}

/** What needs attention, the most serious first. */
export function noticeBadges({ state, battery, alerts, unacknowledged, distrusted, warnings }) {
  const alertBadge = (alert) =>
    unacknowledged.includes(alert)
      ? h("span.badge.alert", alertTitle(alert))
      : h("span.badge.alert.seen", { title: "Acknowledged" }, `✓ ${alertTitle(alert)}`);
  return [
    ...alerts.map(alertBadge),
    state === "ended" && battery.phase === "depleted" && h("span.badge", ALERT_TITLES.cutoff),
    distrusted && !alerts.some(({ code }) => code === "untrusted") && h("span.badge.warning", ALERT_TITLES.untrusted),
    ...warnings.map((each) => h("span.badge.warning", { title: each.message }, words(each.code))),
  ].filter(Boolean);
}
