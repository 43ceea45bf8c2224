// One battery: lays out its panels and keeps them drawn.

import { runCharts } from "../charts/panels.js";
import { mapOf } from "../map/map.js";
import { vehicleScene } from "../map/scenes.js";
import { endRun, setReserve } from "../setup/battery.js";
import { setPlan } from "../setup/plan.js";
import { acknowledge } from "../shared/acknowledge.js";
import { boundText } from "../shared/bounds.js";
import { assess, mark, noticeBadges, stateBadge } from "../shared/condition.js";
import { h, patch } from "../shared/dom.js";
import { endurances } from "../shared/endurance.js";
import { duration, kindOf, quantity, words } from "../shared/format.js";
import { banner, panel } from "../shared/layout.js";
import { paced } from "../shared/redraw.js";
import { mayWrite } from "../shared/rights.js";
import { isDue, turnBackText } from "../shared/turning.js";
import { cellsPanel } from "./cells.js";
import { downloadButtons } from "./download.js";
import { followBattery } from "./feed.js";
import { alertLog, banners } from "./notices.js";
import { chargePanel, finishPanel, healthPanel, timeLeftPanel, uncertaintyPanel } from "./summary.js";
import { turningPanel, turningTitle } from "./turning.js";
import { whatIf } from "./whatif.js";

const TIME_LEFT_TITLES = { lost: "Time left when last heard", ready: "Endurance, once the job starts" };

function description({ config, group, run, time_s }, start_s) {
  const into = start_s != null && time_s != null && `, ${duration(time_s - start_s)} in`;
  return [group && [h("a", { href: `#/groups/${group}` }, group), " · "], `${kindOf(config)} · run ${run}`, into];
}

function tabTitle(id, { state, left, turning, hasTimeLeft, alarmed, distrusted }) {
  const isLive = state !== "lost" && document.body.dataset.connection === "connected";
  const turn = turning && `${isDue(turning) || turning.isHome ? "" : "Turn back in "}${turnBackText(turning)}`;
  const time = distrusted ? "Not trusted" : hasTimeLeft ? (turn ?? boundText(left, "lower")) : words(state);
  return `${alarmed ? "Alert · " : ""}${isLive ? time : "Not live"} · ${id}`;
}

export function batteryView(page, id) {
  const { signal } = page;
  const redraw = paced(draw, signal);
  const feed = followBattery(id, page, redraw);
  const updateEndurance = endurances(redraw);
  const question = whatIf(feed);
  const startTime = () => feed.run.samples[0]?.time_s;
  let condition = null;

  // Each slot is filled again from the battery's condition at every draw.
  const slots = [];
  const slot = (selector, content, attributes = {}) => {
    slots.push([h(selector, attributes), content]);
    return slots.at(-1)[0];
  };
  const reading = (content) => slot("div.body.reading", content);
  const now = (content) => slot("span.now.reading", ({ battery }) => battery.time_s !== null && content(battery));
  const charts = runCharts(signal, {
    voltage: now(({ voltage_v }) => quantity(voltage_v, "V")),
    load: now(({ power_w, current_a }) => `${quantity(power_w, "W")} · ${quantity(current_a, "A")}`),
  });
  const map = mapOf({ label: `Map of ${id}`, whenEmpty: "It has sent no position in this run.", signal });
  const problem = () =>
    feed.problem &&
    document.body.dataset.connection === "connected" &&
    banner("warning", "Panels out of date", feed.problem);

  const control = (label, open) => h("button", { onclick: () => open(feed.path, feed.battery, feed.refresh) }, label);
  const seen = h("button.urgent", { onclick: () => acknowledge([condition], redraw) }, "Acknowledge");
  const ending = control("End run", endRun);
  const view = h(
    "div.battery",
    h(
      "header.page-head",
      h("h1", id),
      slot("span.badges", (each) => [stateBadge(each), noticeBadges(each)]),
      slot("p.muted", ({ battery }) => description(battery, startTime())),
      h(
        "div.actions",
        mayWrite() && [seen, control("Set reserve", setReserve), control("Set plan", setPlan), ending],
        h("a.button", { href: `#/batteries/${id}/route` }, "Route and home"),
        h("a.button", { href: `#/batteries/${id}/runs` }, "History"),
        downloadButtons(() => ({
          path: feed.path,
          query: { run: feed.run.number },
          name: `${id}-run-${feed.run.number}`,
        })),
      ),
    ),
    slot("div.banners", (each) => [banners(each), problem()], { role: "alert" }),
    h(
      "div.panels",
      panel("turn", slot("span", turningTitle), reading(turningPanel)),
      panel(
        "time-left",
        slot("span", ({ state }) => TIME_LEFT_TITLES[state] ?? "Time left"),
        reading(timeLeftPanel),
      ),
      panel("map", "Map", map.element),
      panel("finish", "Chance of finishing", reading(finishPanel)),
      panel("charge", "Charge", reading(chargePanel)),
      panel("health", "Health", reading(healthPanel)),
      charts.panels,
      panel("cells", "Cells", reading(cellsPanel)),
      panel("uncertainty", "Sources of doubt", reading(uncertaintyPanel)),
      panel("what-if", "What if", question.elements),
      panel(
        "alerts",
        "Alerts",
        slot("div.body", ({ battery }) => alertLog(battery.config, feed.run.alerts, startTime())),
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
    updateEndurance(feed.battery);
    condition = assess(feed.battery);
    document.title = tabTitle(id, condition);
    mark(view, condition);
    view.classList.toggle("has-turn", Boolean(condition.turning));
    view.classList.toggle("has-map", Boolean(feed.run.map || condition.turning));
    map.show(
      feed.run.map ? vehicleScene(feed.run.map, condition, { samples: feed.run.samples }) : { lines: [], marks: [] },
    );
    seen.hidden = !condition.unacknowledged.length;
    ending.hidden = feed.battery.phase === "waiting";
    for (const [element, content] of slots) patch(element, content(condition));
    // Before the job, the run's own predictions may only say how long the battery could go on idling.
    const isIdle = ["ready", "charging"].includes(feed.battery.phase);
    const run = { ...feed.run, cutoff_v: feed.battery.cutoff_v };
    if (isIdle) run.predictions = [];
    if (isIdle || !condition.hasTimeLeft) run.forecast = null;
    charts.show(run, feed.battery.config);
  }

  return root;
}
