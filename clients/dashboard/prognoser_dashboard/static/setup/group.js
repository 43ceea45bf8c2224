// The page that makes a group, from a datasheet or from logs.

import { exists, send } from "../shared/api.js";
import { h, patch } from "../shared/dom.js";
import { count, duration, quantity } from "../shared/format.js";
import { NAME_PATTERN, NAME_RULE, field, form, numberIn, numberInput, select } from "../shared/forms.js";
import { paced } from "../shared/redraw.js";
import { CHEMISTRIES, guessFrom } from "./datasheet.js";
import { FileQueue, dropZone, queueList, readingOptions, uploadsTo } from "./files.js";

function describe({ reply: { discharges } }) {
  if (discharges.length !== 1) return count(discharges.length, "discharge");
  const [{ duration_s, charge_ah, highest_v, lowest_v }] = discharges;
  const volts = `${quantity(highest_v, "V")} to ${quantity(lowest_v, "V")}`;
  return `${duration(duration_s)}, ${quantity(charge_ah, "Ah")}, ${volts}`;
}

export function newGroupView({ signal, onConnection }) {
  const name = h("input", { required: true, pattern: NAME_PATTERN, title: NAME_RULE, placeholder: "survey" });
  const labels = Object.entries(CHEMISTRIES).map(([value, { label }]) => [value, label]);
  const chemistry = select(Object.fromEntries(labels), { onchange: draw });
  const inputs = {
    cells: numberInput({ required: true, min: 1, step: 1 }),
    capacity: numberInput({ required: true }),
    cutoff: numberInput({ placeholder: "the chemistry's usual" }),
    period: numberInput({ required: true, min: 0.1, value: 10 }),
    reserve: numberInput({ placeholder: "none" }),
  };
  const typedIn = new Set();
  for (const input of Object.values(inputs)) input.addEventListener("input", () => typedIn.add(input));

  const options = readingOptions();
  const previews = new FileQueue("v1/logs");
  const list = queueList(previews, describe, options.query);
  const guessed = h("p.caution", { role: "status" });
  previews.onChange = paced(draw, signal);

  // The group reads each file for itself, so nobody need wait for the last preview.
  signal.addEventListener("abort", () => (previews.items = []));

  function draw() {
    list.show();
    const discharges = previews.items.flatMap(({ reply }) => reply?.discharges ?? []);
    const guess = Object.entries(guessFrom(discharges, chemistry.value)).filter(([key]) => !typedIn.has(inputs[key]));
    for (const [key, value] of guess) inputs[key].value = value;
    for (const [key, input] of Object.entries(inputs))
      input.classList.toggle(
        "guessed",
        guess.some(([each]) => each === key),
      );
    patch(
      guessed,
      guess.length > 0 && "The marked fields are guessed from the logs. Check them against the pack's label.",
    );
  }

  async function create() {
    const path = `v1/groups/${name.value}`;
    // To create a group that exists would replace its model.
    if (await exists(path)) throw new Error(`There is already a group '${name.value}'.`);
    await send("PUT", path, {
      model: { chemistry: chemistry.value, capacity_ah: numberIn(inputs.capacity), cells: numberIn(inputs.cells) },
      cutoff_v: numberIn(inputs.cutoff),
      prediction: { every_s: numberIn(inputs.period) },
      alerts: { reserve_s: numberIn(inputs.reserve, 60) },
    });
    const files = previews.items.map(({ file }) => file);
    uploadsTo(name.value).add(files, options.query());
    location.hash = `#/groups/${name.value}`;
  }

  const fields = [
    field("Name", name),
    h("h2", "Logs, if you have any"),
    dropZone("They fill in the datasheet, and the group learns from them.", (files) =>
      previews.add(files, options.query()),
    ),
    list.element,
    options.element,
    h("h2", "Datasheet"),
    guessed,
    h(
      "div.fields",
      field("Chemistry", chemistry),
      field("Cells in series", inputs.cells),
      field("Capacity (Ah)", inputs.capacity),
      field("Cut-off (V)", inputs.cutoff, "The whole pack's voltage, under load, at which it counts as empty."),
      field("Reserve (minutes)", inputs.reserve, "An alert is raised when less than this may be left."),
      field("Predict every (s)", inputs.period, "About a fiftieth of a usual run."),
    ),
  ];
  document.title = "New group · Prognoser";
  onConnection("connected");
  return h(
    "section.panel.welcome",
    h("h1", "New group"),
    h("p.muted", "A group is one kind of battery doing one kind of job. Each run tightens the bounds of the next."),
    form(fields, create, "Make the group"),
  );
}
