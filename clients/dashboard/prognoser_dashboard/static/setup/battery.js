// Dialogs that add batteries, set a reserve and end a run.

import { exists, getAll, post, send } from "../shared/api.js";
import { h } from "../shared/dom.js";
import { NAME_PATTERN, NAME_RULE, ask, attempt, field, numberIn, numberInput, select } from "../shared/forms.js";

const KINDS = { pack: "One pack, whose health carries over", vehicle: "A vehicle that gets any pack" };

/** Asks for ids, and makes them members of a group: by default `inGroup`. */
export function addBatteries(inGroup, onDone = () => {}) {
  return attempt("The groups could not be listed", async () => {
    const names = inGroup ? [inGroup] : (await getAll("v1/groups", "groups")).map(({ name }) => name);
    if (!names.length) {
      const text = h("p", "A battery gets its model from its group, and there is none yet.");
      return ask("Make a group first", text, () => (location.hash = "#/new-group"), "New group");
    }
    const pattern = `[ ,]*${NAME_PATTERN}([ ,]+${NAME_PATTERN})*[ ,]*`;
    const ids = h("input", { required: true, pattern, title: NAME_RULE, placeholder: "pack-1, pack-2" });
    const group = select(Object.fromEntries(names.map((name) => [name, name])));
    const kind = select(KINDS);
    const added = new Set();
    async function submit() {
      const wanted = [...new Set(ids.value.split(/[ ,]+/))].filter((id) => id && !added.has(id));
      // To create a battery that exists would replace its config.
      for (const id of wanted)
        if (await exists(`v1/batteries/${id}`)) throw new Error(`There is already a battery '${id}'.`);
      for (const id of wanted) {
        await send("PUT", `v1/batteries/${id}`, { group: group.value, same_pack: kind.value === "pack" });
        added.add(id);
      }
      onDone();
    }
    const fields = [
      field("Id", ids, "The name that its telemetry is sent under. For several, separate them with commas."),
      field("Group", group),
      field("The id stands for", kind),
    ];
    ask("Add a battery", fields, submit, "Add");
  });
}

/** For a battery or a group. `owner` is what the service has at `path`. */
export function setReserve(path, owner, onDone) {
  const { reserve_s, min_completion_probability: chance } = owner.config.alerts;
  const shown = (value, scale) => value && Number((value * scale).toPrecision(12));
  const minutes = numberInput({ value: shown(reserve_s, 1 / 60) });
  const percent = numberInput({ value: shown(chance, 100), max: 100 });
  const ifEmpty = owner.group ? "Empty follows the group." : "Empty raises none.";
  async function submit() {
    // A field that was not touched must not become a member's own setting.
    const alerts = {};
    if (minutes.value !== minutes.defaultValue) alerts.reserve_s = numberIn(minutes, 60);
    if (percent.value !== percent.defaultValue) alerts.min_completion_probability = numberIn(percent, 0.01);
    await send("PATCH", path, { alerts });
    onDone();
  }
  const fields = [
    field("Reserve (minutes)", minutes, `An alert is raised when the lower bound falls under this. ${ifEmpty}`),
    field("Least chance of finishing (%)", percent, `For a plan that has an end. ${ifEmpty}`),
  ];
  ask("Set the reserve", fields, submit);
}

export function endRun(path, { run, group, config }, onDone) {
  const replaced = h("input", { type: "checkbox" });
  const fields = [
    h("p", `Its alerts end with it, and the next sample starts run ${run + 1}.`, group && ` ${group} learns from it.`),
    config.same_pack && h("label", replaced, " This id now stands for another pack, which inherits no health"),
  ];
  async function submit() {
    // With the number, a run that has begun by itself meanwhile is not ended too.
    await post(`${path}/runs`, { run: run + 1, keep_health: !replaced.checked });
    onDone();
  }
  ask(`End run ${run}?`, fields, submit, "End run");
}
