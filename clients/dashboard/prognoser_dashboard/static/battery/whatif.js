// Asks for a prediction under another load. The service stores nothing of it.

import { post } from "../shared/api.js";
import { timeLeft } from "../shared/bounds.js";
import { h, patch } from "../shared/dom.js";
import { chance, duration } from "../shared/format.js";
import { boundsRow } from "./summary.js";

const EXAMPLE_PLAN = `{"kind": "segments", "segments": [
  {"duration_s": 300, "power_w": 200},
  {"duration_s": 900, "power_w": {"kind": "normal", "mean": 100, "std": 10}}]}`;

const field = (label, control) => h("label.field", label, control);
const number = (attributes) => h("input", { type: "number", step: "any", min: 0, ...attributes });

function loadFrom({ kind, level, spread, minutes, plan }) {
  if (kind.value === "json") {
    try {
      return JSON.parse(plan.value) ?? {};
    } catch (error) {
      throw new Error(`The plan is not JSON: ${error.message}`);
    }
  }
  const [mean, std] = [level.valueAsNumber, spread.valueAsNumber];
  const load = { [kind.value]: std > 0 ? { kind: "normal", mean, std } : mean };
  if (minutes.value === "") return { kind: "constant", ...load };
  return { kind: "segments", segments: [{ duration_s: 60 * minutes.valueAsNumber, ...load }] };
}

function answer(prediction, start_s) {
  const { completion_probability, time_s, confidence, warnings } = prediction;
  const when = time_s == null || start_s == null ? "when asked" : `${duration(time_s - start_s)} into the run`;
  return [
    boundsRow(timeLeft(prediction), confidence),
    completion_probability != null && h("p", "Chance of lasting that long: ", h("b", chance(completion_probability))),
    warnings.map(({ message }) => h("p.caution", message)),
    h("p.note", `Counted from ${when}. This answer does not count down.`),
  ];
}

function refusal({ message, details = [] }) {
  const causes = details.map((each) => `${each.field}: ${each.message}`).filter((cause) => !message.includes(cause));
  return [message, ...causes].map((text) => h("p.error", text));
}

/** Returns the form, and `clear()` for when its answer no longer applies. */
export function whatIf(feed) {
  const kinds = { power_w: "Power (W)", current_a: "Current (A)", json: "Plan (JSON)" };
  const controls = {
    kind: h(
      "select",
      { onchange: showKind },
      Object.entries(kinds).map(([value, text]) => h("option", { value }, text)),
    ),
    level: number({ required: true }),
    spread: number({ placeholder: "0" }),
    minutes: number({ placeholder: "to the end" }),
    plan: h("textarea", { rows: 3, spellcheck: "false" }, EXAMPLE_PLAN),
  };
  const steady = h(
    "fieldset",
    field("Level", controls.level),
    field("± deviation", controls.spread),
    field("Minutes", controls.minutes),
  );
  const planned = h("fieldset.plan", field("Load, as in a config", controls.plan));
  const result = h("div.answer", { role: "status" });
  let question = 0;

  function clear() {
    question += 1;
    patch(result);
  }

  function showKind() {
    steady.hidden = steady.disabled = controls.kind.value === "json";
    planned.hidden = planned.disabled = !steady.hidden;
  }

  async function ask(event) {
    event.preventDefault();
    const asked = ++question;
    patch(result, h("p.note", "Predicting…"));
    let shown;
    try {
      const prediction = await post(`${feed.path}/predictions`, { load: loadFrom(controls) });
      shown = answer(prediction, feed.run.samples[0]?.time_s);
    } catch (error) {
      shown = refusal(error);
    }
    if (asked === question) patch(result, shown);
  }

  showKind();
  const form = h(
    "form.what-if",
    { onsubmit: ask, oninput: clear },
    field("Load", controls.kind),
    steady,
    planned,
    h("button.primary", "Predict"),
  );
  return { elements: [form, result], clear };
}
