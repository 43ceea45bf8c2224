// What an empty service shows: how to send a first sample.

import { h } from "../shared/dom.js";
import { currentKey } from "../shared/key.js";
import { curl, snippet } from "../shared/snippet.js";

export function welcome() {
  const command = (method, path, body) => snippet(curl(method, path, { body, withKey: Boolean(currentKey()) }));
  const samples = [
    { time_s: 0, voltage_v: 4.14, power_w: 8 },
    { time_s: 50, voltage_v: 3.89, power_w: 8 },
    { time_s: 100, voltage_v: 3.88, power_w: 8 },
  ];
  return h(
    "section.panel.welcome",
    h("h1", "No telemetry yet"),
    h("p.muted", "Two commands send a first sample. This page follows by itself."),
    h("h2", "1. Create a battery"),
    command("PUT", "/v1/batteries/cell-1", { model: "rover-cell" }),
    h("h2", "2. Send its voltage and load"),
    h("p.muted", "Time is your own clock, in seconds. A prediction falls due for every 100 s of it."),
    command("POST", "/v1/batteries/cell-1/telemetry", samples),
    h(
      "p.muted",
      ["No battery at hand? ", h("code", "prognoser demo"), " drives a simulated rover, and "],
      [
        h("code", "prognoser replay"),
        " streams a log. The ",
        h("a", { href: "docs" }, "API reference"),
        " has the rest.",
      ],
    ),
  );
}
