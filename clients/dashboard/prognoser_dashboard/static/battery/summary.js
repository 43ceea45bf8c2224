// The large numbers: time left, the chance of finishing, charge, health and what drives the uncertainty.

import { boundElement } from "../shared/bounds.js";
import { h, meter } from "../shared/dom.js";
import { UNKNOWN, age, chance, count, duration, level, percent, quantity, words } from "../shared/format.js";

const METHODS = { inverse_form: "inverse FORM", form: "FORM", fosm: "FOSM", monte_carlo: "Monte Carlo" };
const SOURCES = { load: "Future load", state: "Present state", parameters: "Model parameters" };

const figure = (text, look = text === UNKNOWN ? ".missing" : "") => h(`p.figure${look}`, text);
const note = (...text) => h("p.note", text);

/** The three bounds side by side, each with what it means. */
export function boundsRow(left, confidence) {
  const sure = `${level((1 + confidence) / 2)} sure`;
  const column = (name, label, meaning) =>
    h(`div.${name}`, h("dt", label, h("span.muted", ` · ${meaning}`)), h("dd", boundElement(left, name)));
  return h(
    "dl.bounds",
    column("lower", "At least", sure),
    column("median", "Median", "even odds"),
    column("upper", "At most", sure),
  );
}

function basis({ battery, prediction, left }) {
  const { every_s, horizon_s } = battery.config.prediction;
  if (battery.time_s === null) return "No telemetry in this run yet.";
  if (!prediction) return `The first prediction falls due after ${duration(every_s, Math.ceil)} of telemetry.`;
  if (prediction.status === "unknown") return "No prediction could be made; the warning says why.";
  if (prediction.status === "depleted") return "The battery has reached its cut-off.";
  const elapsed_s = battery.time_s - prediction.time_s;
  const method = METHODS[prediction.method] ?? prediction.method.replaceAll("_", " ");
  return [
    `${level(prediction.confidence)} bounds by ${method}`,
    elapsed_s >= 1 ? `, less the ${age(elapsed_s)} of telemetry since.` : ".",
    left.upper === Infinity && ` The horizon is ${age(horizon_s)}.`,
    battery.pending_predictions > 1 && ` The service is ${count(battery.pending_predictions, "prediction")} behind.`,
  ];
}

export function timeLeftPanel(condition) {
  const confidence = condition.prediction?.confidence ?? condition.battery.config.prediction.confidence;
  return [boundsRow(condition.left, confidence), note(basis(condition))];
}

export function finishPanel({ battery, prediction }) {
  const { load, alerts } = battery.config;
  const probability = prediction?.completion_probability;
  const plan = load.legs
    ? count(load.legs.length, "waypoint")
    : load.segments && count(load.segments.length, "segment");
  if (probability == null && (!plan || load.repeat)) {
    return [figure("no plan", ".missing"), note("Needs waypoints or segments that end.")];
  }
  if (probability == null) return [figure(UNKNOWN), note(plan)];
  const alertLevel = alerts.min_completion_probability;
  return [
    figure(chance(probability), probability < (alertLevel ?? 0.5) ? ".unlikely" : ""),
    meter(probability),
    note(plan, alertLevel && ` · alert under ${level(alertLevel)}`),
  ];
}

export function chargePanel({ battery: { soc, soc_std, cells } }) {
  if (soc == null) return figure(UNKNOWN);
  const spread = soc_std != null && `± ${percent(soc_std, 1)}`;
  return [figure(percent(soc, 1)), meter(soc), note(spread, cells && ", weakest cell")];
}

export function healthPanel({ battery: { health } }) {
  if (!health) return figure(UNKNOWN);
  const ratio = (label, value, std) =>
    h("div", h("dt", label), h("dd", h("b", percent(value, 1)), h("span.muted", ` ± ${percent(std, 1)}`)));
  return [
    h(
      "dl.pairs",
      ratio("Capacity", health.capacity, health.capacity_std),
      ratio("Resistance", health.resistance, health.resistance_std),
    ),
    note(`Of the model's; holds ${quantity(health.capacity_ah, "Ah")}.`),
  ];
}

export function uncertaintyPanel({ prediction }) {
  const shares = Object.entries(prediction?.importance ?? {}).sort(([, a], [, b]) => b - a);
  if (!shares.length)
    return h("p.nothing", prediction ? "This prediction has no spread to split." : "No prediction yet.");
  const row = ([source, part]) =>
    h("div", h("dt", SOURCES[source] ?? words(source)), h("dd", percent(part)), h("dd", meter(part)));
  return [h("dl.shares", shares.map(row)), note("Shares of the variance of the time left.")];
}
