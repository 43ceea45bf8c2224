// One battery: lays out its panels and keeps them drawn.

import { boundText } from "../shared/bounds.js";
import { assess, badges } from "../shared/condition.js";
import { h, patch } from "../shared/dom.js";
import { count, duration, quantity } from "../shared/format.js";
import { paced } from "../shared/redraw.js";
import { cellsPanel } from "./cells.js";
import { chart } from "./chart.js";
import { downloadButton } from "./download.js";
import { followBattery } from "./feed.js";
import { endFigure, loadFigure, timeLeftFigure, voltageFigure } from "./figures.js";
import { alertLog, banner, banners } from "./notices.js";
import { chargePanel, finishPanel, healthPanel, timeLeftPanel, uncertaintyPanel } from "./summary.js";
import { whatIf } from "./whatif.js";

function panel(id, title, body, aside) {
  const heading = h("header", h("h2", { id: `${id}-title` }, title), aside);
  return h("section.panel", { id, "aria-labelledby": `${id}-title`, style: `--area: ${id}` }, heading, body);
}

function description({ config, run, time_s, samples }, start_s) {
  const { model, series, parallel } = config;
  const parts = [
    typeof model === "string" ? model : (model.preset ?? model.name),
    series * parallel > 1 && `${series}s${parallel}p`,
    `run ${run}`,
    start_s != null && time_s != null && `${duration(time_s - start_s)} in`,
    count(samples, "sample"),
  ];
  return parts.filter(Boolean).join(" · ");
}

function tabTitle(id, { left, stale, alarmed }) {
  const live = !stale && document.body.dataset.connection === "connected";
  return `${alarmed ? "Alert · " : ""}${live ? boundText(left, "lower") : "Not live"} · ${id}`;
}

export function batteryView(id, page) {
  const { signal } = page;
  const redraw = paced(draw, signal);
  const feed = followBattery(id, page, redraw);
  const question = whatIf(feed);
  const startTime = () => feed.run.samples[0]?.time_s;

  // Each slot is filled again from the battery's condition at every draw.
  const slots = [];
  const slot = (selector, content, attributes = {}) => {
    slots.push([h(selector, attributes), content]);
    return slots.at(-1)[0];
  };
  const charts = [];
  const figure = (draws, label, whenEmpty) => {
    charts.push(chart(draws, { label, whenEmpty, signal }));
    return charts.at(-1).element;
  };
  const reading = (content) => slot("div.body.reading", content);
  const now = (content) => slot("span.now.reading", ({ battery }) => battery.time_s !== null && content(battery));
  const problem = () =>
    feed.problem &&
    document.body.dataset.connection === "connected" &&
    banner("warning", "Panels out of date", feed.problem);

  const view = h(
    "div.battery",
    h(
      "header.battery-head",
      h("h1", id),
      slot("span.badges", badges),
      slot("p.muted", ({ battery }) => description(battery, startTime())),
      h(
        "div.downloads",
        downloadButton(feed, "telemetry", "Telemetry CSV"),
        downloadButton(feed, "predictions", "Predictions CSV"),
      ),
    ),
    slot("div.banners", (condition) => [banners(condition), problem()], { role: "alert" }),
    h(
      "div.panels",
      panel(
        "time-left",
        slot("span", ({ stale }) => (stale ? "Time left when last heard" : "Time left")),
        reading(timeLeftPanel),
      ),
      panel("finish", "Chance of finishing", reading(finishPanel)),
      panel("charge", "Charge", reading(chargePanel)),
      panel("health", "Health", reading(healthPanel)),
      panel(
        "history",
        "Time left over the run",
        figure(timeLeftFigure, "Predicted time left and its bounds over the run", "No bounds to draw yet."),
      ),
      panel(
        "end",
        "Predicted end, into the run",
        figure(endFigure, "Predicted end of discharge and its bounds over the run", "No bounds to draw yet."),
      ),
      panel(
        "voltage",
        "Voltage",
        figure(voltageFigure, "Measured voltage, and its forecast down to the cut-off", "No voltage yet."),
        now(({ voltage_v }) => quantity(voltage_v, "V")),
      ),
      panel(
        "load",
        "Load",
        figure(loadFigure, "Load over the run", "No load yet."),
        now(({ power_w, current_a }) => `${quantity(power_w, "W")} · ${quantity(current_a, "A")}`),
      ),
      panel("cells", "Cells", reading(cellsPanel)),
      panel("uncertainty", "What drives the uncertainty", reading(uncertaintyPanel)),
      panel("what-if", "What if", question.elements),
      panel(
        "alerts",
        "Alerts",
        slot("div.body", ({ battery }) => alertLog(battery, feed.run.alerts, startTime())),
      ),
    ),
  );
  const missing = h(
    "section.panel.welcome",
    h("h1", `No battery named ${id}`),
    h("p.muted", "It appears here as soon as it is created. ", h("a", { href: "#/" }, "Back to the fleet")),
  );
  const root = h("div", h("p.nothing", "Loading…"));
  let shownRun = null;

  function draw() {
    const wanted = feed.missing ? missing : feed.battery && view;
    if (wanted && !wanted.isConnected) root.replaceChildren(wanted);
    if (shownRun !== feed.run.number) question.clear();
    shownRun = feed.run.number;
    if (!feed.battery) {
      document.title = `${id} · Prognoser`;
      return;
    }
    const condition = assess(feed.battery);
    document.title = tabTitle(id, condition);
    view.classList.toggle("is-stale", condition.stale);
    view.classList.toggle("is-alarmed", condition.alarmed);
    for (const [element, content] of slots) patch(element, content(condition));
    for (const each of charts) each.show(feed.run, feed.battery.config);
  }

  for (const event of ["resize", "themechange"]) addEventListener(event, redraw, { signal });
  return root;
}
