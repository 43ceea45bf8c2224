// How a battery is doing: its time left, whether that is live, and what needs attention.

import { timeLeft } from "./bounds.js";
import { h } from "./dom.js";
import { age, words } from "./format.js";

const STALE_AFTER_S = Number(new URLSearchParams(location.search).get("stale_s")) || 15;
const ALERT_TITLES = { reserve: "Under reserve", completion: "May not finish" };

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

export function assess(battery) {
  const prediction = battery.prediction?.run === battery.run ? battery.prediction : null;
  const silent_s = silence(battery);
  const warnings = new Map([...battery.warnings, ...(prediction?.warnings ?? [])].map((each) => [each.code, each]));
  const depleted = prediction?.status === "depleted";
  return {
    battery,
    prediction,
    left: timeLeft(prediction, battery.time_s),
    silent_s,
    stale: silent_s !== null && silent_s > STALE_AFTER_S,
    depleted,
    alarmed: depleted || battery.alerts.length > 0,
    warnings: [...warnings.values()],
  };
}

/** The condition in words, so that nothing rests on colour alone. */
export function badges({ battery, prediction, silent_s, stale, depleted, warnings }) {
  const shown = [
    stale && h("span.badge.stale", `Stale ${age(silent_s)}`),
    depleted
      ? h("span.badge.alert", "Depleted")
      : battery.alerts.map((each) => h("span.badge.alert", alertTitle(each))),
    warnings.map((each) => h("span.badge.warning", { title: each.message }, words(each.code))),
  ];
  if (shown.flat().some(Boolean)) return shown;
  if (battery.time_s == null) return h("span.badge", "No telemetry");
  return prediction ? h("span.badge.live", "Live") : h("span.badge", "No prediction yet");
}
