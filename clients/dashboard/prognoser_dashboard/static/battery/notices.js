// Alerts and warnings: banners for what holds now, and a log of the run's alerts.

import { alertTitle } from "../shared/condition.js";
import { h } from "../shared/dom.js";
import { duration, level, words } from "../shared/format.js";
import { banner } from "../shared/layout.js";

const DISTRUST = "Do not rely on the time left. The warning says why.";

/** An alert's own message has the numbers of the moment it was raised, which by now would flatter. */
function standing({ code, threshold, message }) {
  if (code === "reserve") return `The lower bound has fallen under the reserve of ${duration(threshold, Math.ceil)}.`;
  if (code === "turn_back") return "It can no longer go on and be sure of getting home.";
  if (code === "completion") return `The chance of finishing the plan has fallen under ${level(threshold)}.`;
  return code === "untrusted" ? DISTRUST : message;
}

export function banners({ state, alerts, unacknowledged, distrusted, warnings }) {
  const seen = (alert) => !unacknowledged.includes(alert) && h("span.muted", " Acknowledged.");
  const isNew = ({ message }) => !alerts.some((alert) => standing(alert) === message);
  return [
    state === "lost" &&
      banner(
        "lost",
        "Lost",
        "Telemetry stopped under load. These are the last known numbers; the time left may be less.",
      ),
    alerts.map((alert) => banner("alert", alertTitle(alert), [standing(alert), seen(alert)])),
    distrusted && !alerts.some(({ code }) => code === "untrusted") && banner("warning", "Not trusted", DISTRUST),
    warnings.filter(isNew).map((warning) => banner("warning", words(warning.code), warning.message)),
  ];
}

export function alertLog(config, alerts, start_s) {
  if (!alerts.length) {
    const watching = config.home || Object.values(config.alerts).some((setting) => setting != null);
    return h("p.nothing", watching ? "None in this run." : "No reserve is set, so no alert is raised.");
  }
  const entry = (alert) =>
    h(
      "li",
      h("span.muted", start_s == null ? "" : duration(alert.time_s - start_s)),
      alert.active ? h("span.badge.alert.seen", "Raised") : h("span.badge", "Cleared"),
      h("span", alert.message),
    );
  return h("ol.log", { tabindex: 0, "aria-label": "Alerts, newest first" }, alerts.toReversed().map(entry));
}
