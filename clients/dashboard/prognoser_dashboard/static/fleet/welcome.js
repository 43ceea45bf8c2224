// What an empty service shows: how to set it up, and how to send a first sample.

import { h } from "../shared/dom.js";
import { currentKey } from "../shared/key.js";
import { mayWrite } from "../shared/rights.js";
import { curl, snippet } from "../shared/snippet.js";

export function welcome() {
  if (!mayWrite())
    return h("section.panel.welcome", h("h1", "No telemetry yet"), h("p.muted", "This page follows by itself."));
  const command = (method, path, body) => snippet(curl(method, path, { body, withKey: Boolean(currentKey()) }));
  const samples = [
    { time_s: 0, voltage_v: 4.14, power_w: 8 },
    { time_s: 50, voltage_v: 3.89, power_w: 8 },
    { time_s: 100, voltage_v: 3.88, power_w: 8 },
  ];
  return h(
    "section.panel.welcome",
    h("h1", "No telemetry yet"),
    h("p", "Describe your kind of battery by its datasheet, or drop some of its logs. Then add the batteries."),
    h("div.actions", h("a.button.primary", { href: "#/new-group" }, "New group")),
    h("h2", "Or try it from a terminal"),
    h("p.muted", "The first command creates a battery. This page follows by itself."),
    command("PUT", "/v1/batteries/cell-1", { model: "rover-cell" }),
    h("p.muted", "The second sends its voltage and load. Time is your own clock, in seconds."),
    command("POST", "/v1/batteries/cell-1/telemetry", samples),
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
