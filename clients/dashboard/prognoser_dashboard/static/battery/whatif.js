// Asks for a prediction under another load. The service stores nothing of it.

import { LOAD_UNITS, levelIn, loadIn } from "../setup/plan.js";
import { post } from "../shared/api.js";
import { timeLeft } from "../shared/bounds.js";
import { h, patch } from "../shared/dom.js";
import { chance, duration } from "../shared/format.js";
import { field, numberInput, refusal, select } from "../shared/forms.js";
import { boundsRow } from "./summary.js";

const EXAMPLE_PLAN = `{"kind": "segments", "segments": [
  {"duration_s": 300, "power_w": 200},
  {"duration_s": 900, "power_w": {"kind": "normal", "mean": 100, "std": 10}}]}`;

function loadFrom({ kind, level, spread, minutes, plan }) {
  if (kind.value === "json") return loadIn(plan);
  const load = { [kind.value]: levelIn(level, spread) };
  if (minutes.value === "") return { kind: "constant", ...load };
  return { kind: "segments", segments: [{ duration_s: 60 * minutes.valueAsNumber, ...load }] };
}

function answer(prediction, start_s) {
  const { completion_probability, time_s, confidence, warnings } = prediction;
  const when = time_s == null || start_s == null ? "when asked" : `${duration(time_s - start_s)} into the run`;
  return [
    h(prediction.trusted ? "div" : "div.is-distrusted", boundsRow(timeLeft(prediction), confidence)),
    !prediction.trusted && h("p.caution", h("b", "Not trusted.")),
    completion_probability != null && h("p", "Chance of lasting that long: ", h("b", chance(completion_probability))),
    warnings.map(({ message }) => h("p.caution", message)),
    h("p.note", `Counted from ${when}. This answer does not count down.`),
  ];
}

/** Returns the form, and `clear()` for when its answer no longer applies. */
export function whatIf(feed) {
  const controls = {
    kind: select({ ...LOAD_UNITS, json: "Plan (JSON)" }, { onchange: showKind }),
    level: numberInput({ required: true }),
    spread: numberInput({ placeholder: "0" }),
    minutes: numberInput({ placeholder: "to the end" }),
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
