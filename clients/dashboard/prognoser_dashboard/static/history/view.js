// A battery's past: its capacity over the runs, its track record, and the runs themselves.

import { chart } from "../charts/chart.js";
import { capacityFigure } from "../charts/trends.js";
import { get, getAll } from "../shared/api.js";
import { h, patch } from "../shared/dom.js";
import { count, kindOf, level, quantity } from "../shared/format.js";
import { listing, panel } from "../shared/layout.js";
import { polled } from "../shared/poll.js";
import { RUN_COLUMNS, lesson, trackRecord } from "./record.js";
import { retireUnder, retirementField } from "./retirement.js";

const POLL_MS = 3000;

function outlookText(outlook, { same_pack }) {
  if (!same_pack) return "This id is a vehicle, so each run may have had another pack.";
  if (!outlook) return "After five runs, this says how many more the pack has in it.";
  const { capacity_ah, level_ah, confidence, runs_left_lower: lower, runs_left_median: median } = outlook;
  const [holds, limit] = [`It holds ${quantity(capacity_ah, "Ah")}`, quantity(level_ah, "Ah")];
  if (capacity_ah < level_ah) return h("b.caution", `${holds}, which is under ${limit}. Compare it with its group under Packs.`);
  if (lower === null) return `${holds}, and shows no sign of falling under ${limit}.`;
  const likely = median === null ? "" : `, and most likely for ${median.toLocaleString("en")}`;
  const sure = `${level((1 + confidence) / 2)} sure`;
  return `${holds}, and stays above ${limit} for at least ${count(lower, "more run")} (${sure})${likely}.`;
}

export function historyView(page, id) {
  const path = `v1/batteries/${id}`;
  const link = ({ run }) => h("a", { href: `#/batteries/${id}/runs/${run}` }, `Run ${run}`);
  const table = listing(
    "Ended runs, newest first",
    [["text", "Run", link], ...RUN_COLUMNS, ["prose.wide-only", "Learning", lesson]],
    "No run has ended yet.",
  );
  const capacities = chart({
    label: "Capacity over the runs",
    whenEmpty: "No run has shown it yet.",
    signal: page.signal,
  });
  const [about, outlook, record] = [h("p.muted"), h("p"), h("div.body")];
  const content = h(
    "div.stack",
    h(
      "header.page-head",
      h("h1", `History of ${id}`),
      about,
      h("div.actions", h("a.button", { href: `#/batteries/${id}` }, "Now")),
    ),
    h(
      "div.pair",
      panel("capacity", "Capacity over the runs", [
        capacities.element,
        h(
          "div.beside",
          outlook,
          retirementField(() => refresh()),
        ),
      ]),
      panel("record", "Track record", record),
    ),
    panel("runs", "Runs", table.element),
  );
  let settledFor = null;

  async function load() {
    const battery = await get(path);
    const level_ah = retireUnder() * battery.rated_capacity_ah;
    const occasion = JSON.stringify([battery.run, level_ah]);
    if (occasion === settledFor) return;
    // The runs come first, so that what follows covers every summary among them.
    const runs = await getAll(`${path}/runs`, "runs");
    const [capacity, scores] = await Promise.all([get(`${path}/capacity`, { level_ah }), get(`${path}/track-record`)]);
    patch(
      about,
      battery.group && [h("a", { href: `#/groups/${battery.group}` }, battery.group), " · "],
      kindOf(battery.config),
    );
    patch(outlook, outlookText(capacity.outlook, battery.config));
    patch(record, trackRecord(scores, battery.config.prediction.confidence));
    capacities.show((colours) => capacityFigure(capacity, battery.rated_capacity_ah, level_ah, colours), [capacity]);
    table.show(runs.toReversed());
    settledFor = runs.every((run) => run.summary && run.learning !== "pending") ? occasion : null;
  }

  const { element, refresh } = polled(page, content, load, POLL_MS);
  document.title = `History · ${id}`;
  return element;
}
