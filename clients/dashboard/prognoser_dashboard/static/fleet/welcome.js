// What a service with no telemetry shows: the next step from where its user has got to.

import { addBatteries } from "../setup/battery.js";
import { get } from "../shared/api.js";
import { h } from "../shared/dom.js";
import { currentKey } from "../shared/key.js";
import { mayWrite } from "../shared/rights.js";
import { curl, sendingSnippet, snippet } from "../shared/snippet.js";

const TRIAL = "cell-1";
const TRIAL_SAMPLES = [
  { time_s: 0, voltage_v: 4.14, power_w: 8 },
  { time_s: 50, voltage_v: 3.89, power_w: 8 },
  { time_s: 100, voltage_v: 3.88, power_w: 8 },
];

/** The first battery that its user has added, leaving aside that of the trial. */
export const firstOwn = (batteries) => batteries.find(({ id, group }) => group || id !== TRIAL)?.id;

function sending(id) {
  return [
    h(
      "p",
      "Send each reading of ",
      h("a", { href: `#/batteries/${id}` }, id),
      " like this, and of any other under its id.",
    ),
    sendingSnippet(id),
    h("p.muted", "Time is your own clock, in seconds, and discharge is positive. This page follows by itself."),
  ];
}

function settingUp() {
  const step = h(
    "div.stack",
    h("p", "Describe your kind of battery by its datasheet, or drop some of its logs. Then add the batteries."),
    h("div.actions", h("a.button.primary", { href: "#/new-group" }, "New group")),
  );
  function offerBatteries({ groups: [group] }) {
    if (!group) return;
    step.replaceChildren(
      h("p", "The group ", h("a", { href: `#/groups/${group.name}` }, group.name), " has no battery yet."),
      h("div.actions", h("button.primary", { onclick: () => addBatteries() }, "Add a battery")),
    );
  }
  // If this fails, the first step stays, and the fleet's own connection says what is wrong.
  get("v1/groups", { limit: 1 }).then(offerBatteries, () => {});
  const command = (method, path, body) => snippet(curl(method, path, { body, withKey: Boolean(currentKey()) }));
  return [
    step,
    h("h2", "Or try it from a terminal"),
    h("p.muted", "The first command creates a battery. This page follows by itself."),
    command("PUT", `/v1/batteries/${TRIAL}`, { model: "rover-cell" }),
    h("p.muted", "The second sends its voltage and load. Time is your own clock, in seconds."),
    command("POST", `/v1/batteries/${TRIAL}/telemetry`, TRIAL_SAMPLES),
  ];
}

/** `id` is what `firstOwn` gives. */
export function welcome(id) {
  if (!mayWrite())
    return h("section.panel.welcome", h("h1", "No telemetry yet"), h("p.muted", "This page follows by itself."));
  return h(
    "section.panel.welcome",
    h("h1", "No telemetry yet"),
    id ? sending(id) : settingUp(),
    h(
      "p.muted",
      ["No battery at hand? ", h("code", "prognoser demo --fleet"), " flies simulated drones, and "],
      [
        h("code", "prognoser replay"),
        " streams a log. The ",
        h("a", { href: "docs" }, "API reference"),
        " has the rest.",
      ],
    ),
  );
}
