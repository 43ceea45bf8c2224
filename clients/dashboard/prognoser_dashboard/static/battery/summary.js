// The large numbers: time left, the chance of finishing, charge, health and what drives the uncertainty.

import { boundElement } from "../shared/bounds.js";
import { h, meter } from "../shared/dom.js";
import {
  UNKNOWN,
  age,
  atLeast,
  chance,
  count,
  duration,
  level,
  percent,
  quantity,
  relative,
  words,
} from "../shared/format.js";
import { sendingSnippet } from "../shared/snippet.js";

const METHODS = { inverse_form: "inverse FORM", form: "FORM", fosm: "FOSM", monte_carlo: "Monte Carlo" };
const SOURCES = {
  load: "Future load",
  route: "The route's cost",
  state: "Charge and health now",
  parameters: "The model",
  process_noise: "Drift until the end",
};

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

function enduranceBasis({ battery: { config }, prediction }) {
  if (!prediction) return "Working it out…";
  if (prediction.status === "unknown") return prediction.warnings.at(-1)?.message;
  const load = config.load.kind === "learned" ? "the load that is usual in its group" : "its plan, from the start";
  return `${level(prediction.confidence)} bounds under ${load}. They do not count down while it waits.`;
}

/** What stands in place of the bounds where there is no time left to speak of. */
function standstill({ state, battery: { id, run, phase }, silent_s }) {
  const heard = silent_s === null ? "" : `Last heard ${age(silent_s)} ago`;
  if (state === "waiting")
    return [note("No telemetry yet. Send each reading like this, with time by your own clock:"), sendingSnippet(id)];
  if (state === "charging") return [figure("Charging", ".missing"), note("Its endurance shows once it is ready.")];
  if (state === "offline") return [figure("Offline", ".missing"), note(`${heard}, when it was ${phase}.`)];
  const link = h("a", { href: `#/batteries/${id}/runs` }, "See how its runs went");
  const how = phase === "depleted" ? "after it had reached its cut-off" : "with the load off";
  return [
    figure("Run ended", ".missing"),
    note(phase === "waiting" ? [`The next sample starts run ${run}. `, link] : `${heard}, ${how}.`),
  ];
}

function basis({ state, battery, prediction, left }) {
  const { every_s, horizon_s } = battery.config.prediction;
  if (state === "depleted") return "The battery has reached its cut-off.";
  if (!prediction) return `The first prediction falls due after ${duration(every_s, Math.ceil)} of telemetry.`;
  if (prediction.status === "unknown") return "No prediction could be made; the warning says why.";
  const elapsed_s = battery.time_s - prediction.time_s;
  const method = METHODS[prediction.method] ?? prediction.method.replaceAll("_", " ");
  return [
    `${level(prediction.confidence)} bounds by ${method}`,
    elapsed_s >= 1 ? `, less the ${age(elapsed_s)} of telemetry since.` : ".",
    prediction.provisional && " The load may be only the climb, so they are likely too short.",
    left.upper === Infinity && ` The horizon is ${age(horizon_s)}.`,
    battery.pending_predictions > 1 && ` The service is ${count(battery.pending_predictions, "prediction")} behind.`,
  ];
}

export function timeLeftPanel(condition) {
  if (!condition.hasTimeLeft) return standstill(condition);
  const confidence = condition.prediction?.confidence ?? condition.battery.config.prediction.confidence;
  return [
    boundsRow(condition.left, confidence),
    note((condition.state === "ready" ? enduranceBasis : basis)(condition)),
  ];
}

function progress({ to_finish, finish_soc, next_point }, stops) {
  if (!to_finish || !stops) return null;
  if (next_point >= stops.length) return "The route is done.";
  const left = finish_soc && `, leaving ${atLeast(finish_soc.lower)} or more`;
  return [`${count(stops.length - next_point, "waypoint")} in about ${age(to_finish.time_s.median)}`, left];
}

export function finishPanel({ battery, prediction }) {
  const { load, alerts } = battery.config;
  const probability = prediction?.completion_probability;
  const stops = load.legs ?? load.points;
  const plan = stops ? count(stops.length, "waypoint") : load.segments && count(load.segments.length, "segment");
  if (probability == null && (!plan || load.repeat)) {
    return [figure("no plan", ".missing"), note("It needs a plan that has an end.")];
  }
  if (probability == null) return [figure(UNKNOWN), note(plan)];
  const alertLevel = alerts.min_completion_probability;
  return [
    figure(chance(probability), !prediction.trusted || probability < (alertLevel ?? 0.5) ? ".unlikely" : ""),
    meter(probability),
    note(progress(prediction, stops) ?? plan, alertLevel && ` · alert under ${level(alertLevel)}`),
  ];
}

export function chargePanel({ battery: { soc, soc_std, cells } }) {
  if (soc == null) return figure(UNKNOWN);
  const spread = soc_std != null && `± ${percent(soc_std, 1)}`;
  return [figure(percent(soc, 1)), meter(soc), note(spread, cells && ", weakest cell")];
}

export function healthPanel({ battery: { health, rated_capacity_ah: rated_ah } }) {
  if (!health) return figure(UNKNOWN);
  const share = health.capacity_ah / rated_ah;
  const spread = percent((share * health.capacity_std) / health.capacity);
  return [
    figure([percent(share), h("small", ` ± ${spread}`)]),
    note(`${quantity(health.capacity_ah, "Ah")} of ${quantity(rated_ah, "Ah")} rated`),
    note(`Resistance ${relative(health.resistance)} vs. model`),
  ];
}

export function uncertaintyPanel({ prediction }) {
  const shares = Object.entries(prediction?.home_importance ?? prediction?.importance ?? {}).sort(
    ([, a], [, b]) => b - a,
  );
  if (!shares.length)
    return h("p.nothing", prediction ? "This prediction has no spread to split." : "No prediction yet.");
  const row = ([source, part]) =>
    h("div", h("dt", SOURCES[source] ?? words(source)), h("dd", percent(part)), h("dd", meter(part)));
  return [
    h("dl.shares", shares.map(row)),
    note(`Shares of the variance${prediction.home_importance ? " in when to turn back" : ""}.`),
  ];
}
