// Alerts and warnings: banners for what holds now, and a log of the run's alerts.

import { alertTitle } from "../shared/condition.js";
import { h } from "../shared/dom.js";
import { duration, level, words } from "../shared/format.js";

export const banner = (tone, title, text) => h(`p.banner.${tone}`, h("b", title), " ", h("span", text));

/** An alert's own message has the numbers of the moment it was raised, which by now would flatter. */
function standing({ code, threshold, message }) {
  if (code === "reserve") return `The lower bound has fallen under the reserve of ${duration(threshold, Math.ceil)}.`;
  if (code === "completion") return `The chance of finishing the plan has fallen under ${level(threshold)}.`;
  return message;
}

export function banners({ battery, stale, warnings }) {
  return [
    stale &&
      banner("stale", "Stale", "Telemetry has stopped. These are the last known numbers; the time left may be less."),
    battery.alerts.map((alert) => banner("alert", alertTitle(alert), standing(alert))),
    warnings.map((warning) => banner("warning", words(warning.code), warning.message)),
  ];
}

export function alertLog({ config }, alerts, start_s) {
  if (!alerts.length) {
    const watching = Object.values(config.alerts).some((setting) => setting != null);
    const unset = h("span", "None set. Add ", h("code", "alerts"), " to the battery's config.");
    return h("p.nothing", watching ? "None in this run." : unset);
  }
  const entry = (alert) =>
    h(
      "li",
      h("span.muted", start_s == null ? "" : duration(alert.time_s - start_s)),
      alert.active ? h("span.badge.alert", "Raised") : h("span.badge", "Cleared"),
      h("span", alert.message),
    );
  return h("ol.log", { tabindex: 0, "aria-label": "Alerts, newest first" }, alerts.toReversed().map(entry));
}
