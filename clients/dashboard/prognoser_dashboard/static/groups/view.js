// One group: its track record and learning curve, its members and runs, and a place to drop logs.

import { download } from "../battery/download.js";
import { chart } from "../charts/chart.js";
import { learningFigure } from "../charts/trends.js";
import { RUN_COLUMNS, addressOf, lesson, nameOf, trackRecord } from "../history/record.js";
import { addBatteries, setReserve } from "../setup/battery.js";
import { dropZone, queueList, readingOptions, uploadsTo } from "../setup/files.js";
import { setHome } from "../setup/home.js";
import { setPlan } from "../setup/plan.js";
import { get, getAll, send } from "../shared/api.js";
import { h, patch } from "../shared/dom.js";
import { count, duration, kindOf, quantity } from "../shared/format.js";
import { attempt, field } from "../shared/forms.js";
import { listing, panel } from "../shared/layout.js";
import { onceFor, polled } from "../shared/poll.js";
import { paced } from "../shared/redraw.js";
import { mayWrite } from "../shared/rights.js";
import { learnedPanels } from "./learned.js";

const POLL_MS = 1500;
const FEWEST_ENDS = 5;
const MOST_MEMBERS_NAMED = 100;

function description({ config }) {
  const { cutoff_v, series, alerts } = config;
  const parts = [
    kindOf(config),
    cutoff_v && `cut-off ${quantity(cutoff_v * series, "V")}`,
    alerts.reserve_s ? `reserve ${duration(alerts.reserve_s, Math.ceil)}` : "no reserve",
  ];
  return parts.filter(Boolean).join(" · ");
}

function learningBadge({ runs, pending_runs, frozen }, ended) {
  const [leftOut, refused] = ["excluded", "refused"].map((fate) => ended.filter((run) => run.learning === fate).length);
  const waiting = count(pending_runs, "run");
  return [
    h("span.badge.live", `${count(runs, "run")} learned`),
    leftOut > 0 && h("span.badge", `${leftOut.toLocaleString("en")} left out`),
    refused > 0 && h("span.badge", `${refused.toLocaleString("en")} taught nothing`),
    frozen && h("span.badge.warning", `Frozen, ${waiting} waiting`),
    !frozen && pending_runs > 0 && h("span.badge.ready", `Learning, ${waiting} to go`),
  ];
}

function memberLinks(members, total) {
  if (!total) return h("p.nothing", "No battery yet. Add one, and send its telemetry under that id.");
  const links = members.map(({ id }) => h("a.button", { href: `#/batteries/${id}` }, id));
  return [
    links,
    total > members.length && h("span.muted", `and ${(total - members.length).toLocaleString("en")} more`),
  ];
}

function logsPanel(name, owner, signal) {
  const queue = uploadsTo(name);
  const options = readingOptions();
  const query = () => ({ ...options.query(), battery: owner.value || null });
  const describe = ({ status, reply }) =>
    status === 200 ? "the group already had it" : count(reply.runs.length, "run");
  const list = queueList(queue, describe, query);
  queue.onChange = paced(list.show, signal);
  const zone = dropZone("Each is predicted from what was known before it, then learned.", (files) =>
    queue.add(files, query()),
  );
  return panel("logs", "Learn from logs", [field("Whose logs they are", owner), zone, list.element, options.element]);
}

export function groupView(page, name) {
  const path = `v1/groups/${name}`;
  let group = null;

  const link = (run) => h("a", { href: addressOf(run) }, nameOf(run));
  const toggle = ({ id, excluded }) =>
    h("button.plain", { "data-run": id, "data-exclude": !excluded }, excluded ? "Take in" : "Leave out");
  const columns = [["text", "Run", link], ...RUN_COLUMNS, ["prose.wide-only", "Learning", lesson]];
  if (mayWrite()) columns.push(["number.wide-only", "", toggle]);
  const table = listing("Ended runs, newest first", columns, "No run has ended yet.");
  // Rows are patched in place, which keeps their first listeners, so the table listens for them all.
  table.element.addEventListener("click", ({ target: { dataset } }) => {
    if (!dataset.run) return;
    const [run, excluded] = [dataset.run, "exclude" in dataset];
    attempt("The run was not changed", () => send("PATCH", `v1/runs/${run}`, { excluded }).then(reload));
  });

  const whenEmpty = "It starts with the first run that is scored.";
  const curve = chart({ label: "The scores of the bounds over the runs", whenEmpty, signal: page.signal });
  const [about, badges, record, members] = [h("p.muted"), h("span.badges"), h("div.body"), h("div.actions")];
  const [owner, basis] = [h("select"), h("span.note")];
  const learned = learnedPanels(path, page.signal);
  const control = (label, open) => h("button", { onclick: () => open(path, group, reload) }, label);
  const content = h(
    "div.stack",
    h(
      "header.page-head",
      h("h1", name),
      badges,
      about,
      h(
        "div.actions",
        mayWrite() && [
          h("button", { onclick: () => addBatteries(name, reload) }, "Add a battery"),
          control("Set reserve", setReserve),
          control("Set plan", setPlan),
          control("Set way home", setHome),
        ],
        h("button", { onclick: () => download(`${path}/model`, {}, `${name}.json`) }, "Model file"),
      ),
    ),
    h("div.pair", panel("learning", "Learning curve", curve.element, basis), panel("record", "Track record", record)),
    h("div.pair", learned.panels),
    h("div.pair", mayWrite() && logsPanel(name, owner, page.signal), panel("members", "Members", members)),
    panel("runs", "Runs", table.element),
  );

  const showRuns = onceFor((runs) => {
    table.show(runs.toReversed());
    // A fleet that turns back in time has few true ends to draw, or none.
    const isRehearsed =
      runs.filter(({ summary }) => summary?.reached_cutoff).length <
      Math.min(FEWEST_ENDS, runs.filter(({ summary }) => summary?.rehearsal).length);
    patch(
      basis,
      isRehearsed ? "Means of ten runs, each as if it had stopped at the cut-off" : "Means of ten runs to the cut-off",
    );
    curve.show((colours) => learningFigure(runs, isRehearsed ? "rehearsal" : "scores", colours), [runs]);
  });

  async function load() {
    const [found, runs, { batteries }] = await Promise.all([
      get(path),
      getAll(`${path}/runs`, "runs"),
      get("v1/batteries", { group: name, limit: MOST_MEMBERS_NAMED }),
    ]);
    group = found;
    await Promise.all([showRuns(runs), learned.update(group)]);
    patch(about, description(group));
    patch(badges, learningBadge(group, runs));
    patch(record, trackRecord(group.track_record, group.config.prediction.confidence, runs));
    patch(members, memberLinks(batteries, group.batteries));
    const chosen = owner.value;
    patch(
      owner,
      h("option", { value: "" }, "Several packs, or not known"),
      batteries.map(({ id }) => h("option", id)),
    );
    owner.value = batteries.some(({ id }) => id === chosen) ? chosen : "";
  }

  const { element, refresh: reload } = polled(page, content, load, POLL_MS);
  document.title = `${name} · Prognoser`;
  return element;
}
