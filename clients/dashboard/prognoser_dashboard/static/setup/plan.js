// The dialog that sets the load to come, for a battery or a group.

import { send } from "../shared/api.js";
import { h } from "../shared/dom.js";
import { ask, field, numberIn, numberInput, select } from "../shared/forms.js";

const KINDS = {
  learned: "Learned from the telemetry",
  constant: "One level until the end",
  segments: "Steps, one after another",
  json: "Any load, as JSON",
};
export const LOAD_UNITS = { power_w: "Power (W)", current_a: "Current (A)" };
const MOST_STEPS_IN_THE_FORM = 30;

/** A level from two fields, as a number or as a normal distribution. */
export function levelIn(mean, std) {
  return numberIn(std) ? { kind: "normal", mean: numberIn(mean), std: numberIn(std) } : numberIn(mean);
}

export function loadIn(textarea) {
  try {
    return JSON.parse(textarea.value) ?? {};
  } catch (error) {
    throw new Error(`The plan is not JSON: ${error.message}`);
  }
}

/** The load's steps, and their unit, if the form's fields can hold all that it says. */
function asSteps(load) {
  const steps = load.kind === "constant" ? [load] : load.segments;
  if (!steps || steps.length > MOST_STEPS_IN_THE_FORM || load.start_s != null) return null;
  const unit = steps[0].power_w == null ? "current_a" : "power_w";
  const isPlain = (level) =>
    typeof level === "number" || (level?.kind === "normal" && (level.min ?? level.max) == null);
  return steps.every((step) => isPlain(step[unit]) && typeof step.duration_s !== "object") ? { steps, unit } : null;
}

function stepRow(level, duration_s, removable) {
  const mean = numberInput({ required: true, min: null, value: level?.mean ?? level });
  const std = numberInput({ placeholder: "0", value: level?.std });
  const minutes = removable && numberInput({ required: true, value: duration_s && duration_s / 60 });
  const remove = h("button", { type: "button", "aria-label": "Remove this step", onclick: () => row.remove() }, "✕");
  const row = h(
    "div.step",
    minutes && field("Minutes", minutes),
    field("Level", mean),
    field("± deviation", std),
    removable && remove,
  );
  row.read = (unit) => ({ [unit]: levelIn(mean, std), ...(minutes && { duration_s: numberIn(minutes, 60) }) });
  return row;
}

/** `owner` is the battery or the group that the service has at `path`. */
export function setPlan(path, owner, onDone) {
  const { load } = owner.config;
  const held = asSteps(load);
  const kind = select({ ...(owner.group && { group: "The same as its group" }), ...KINDS }, { onchange: showKind });
  const unit = select(LOAD_UNITS);
  kind.value = owner.group && !owner.overrides?.load ? "group" : held || load.kind === "learned" ? load.kind : "json";
  unit.value = held?.unit ?? "power_w";
  const steady = stepRow(held?.steps[0][unit.value], null, false);
  const rows = (held?.steps ?? [{}]).map((step) => stepRow(step[unit.value], step.duration_s, true));
  const steps = h("div.stack", rows);
  const addStep = h("button", { type: "button", onclick: () => steps.append(stepRow(null, null, true)) }, "Add a step");
  const repeat = h("input", { type: "checkbox", checked: load.repeat });
  const written = JSON.stringify(load, (_, value) => value ?? undefined);
  const json = h("textarea", { rows: 8, spellcheck: "false" }, written);
  const parts = [
    [["constant", "segments"], field("Given as", unit)],
    [["constant"], steady],
    [["segments"], [steps, addStep, h("label", repeat, " Start over after the last step")]],
    [["json"], field("Load, as in a config", json)],
  ].map(([kinds, content]) => [kinds, h("fieldset.stack", [content])]);

  function showKind() {
    for (const [kinds, part] of parts) part.hidden = part.disabled = !kinds.includes(kind.value);
  }

  const loads = {
    group: () => null,
    learned: () => ({ kind: "learned" }),
    constant: () => ({ kind: "constant", ...steady.read(unit.value) }),
    segments: () => {
      const segments = [...steps.children].map((row) => row.read(unit.value));
      return { kind: "segments", segments, repeat: repeat.checked };
    },
    json: () => loadIn(json),
  };

  async function submit() {
    const chosen = loads[kind.value]();
    // A battery's own route starts the plan anew, even if it is the one already set.
    if (chosen && owner.id) await send("PUT", `${path}/load`, chosen);
    else await send("PATCH", path, { load: chosen });
    onDone();
  }

  showKind();
  const hint = "The bounds assume this load. Steps count from now, and from the first sample of each later run.";
  ask("Set the plan", [field("The load to come", kind, hint), parts.map(([, part]) => part)], submit);
}
