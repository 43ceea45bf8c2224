// A battery's past: its capacity over the runs, its track record, and the runs themselves.

import { chart } from "../charts/chart.js";
import { capacityFigure } from "../charts/trends.js";
import { get, getAll } from "../shared/api.js";
import { h, patch } from "../shared/dom.js";
import { count, kindOf, level, quantity } from "../shared/format.js";
import { listing, panel } from "../shared/layout.js";
import { onceFor, polled } from "../shared/poll.js";
import { RUN_COLUMNS, addressOf, lesson, trackRecord } from "./record.js";
import { retireUnder, retirementField } from "./retirement.js";

const POLL_MS = 3000;

function outlookText(outlook, { same_pack }) {
  if (!same_pack) return "This id is a vehicle, so each run may have had another pack.";
  if (!outlook) return "After five runs, this says how many more the pack has in it.";
  const { capacity_ah, level_ah, confidence, runs_left_lower: lower, runs_left_median: median } = outlook;
  const [holds, limit] = [`It holds ${quantity(capacity_ah, "Ah")}`, quantity(level_ah, "Ah")];
  if (capacity_ah < level_ah)
    return h("b.caution", `${holds}, which is under ${limit}. Compare it with its group under Packs.`);
  if (lower === null) return `${holds}, and shows no sign of falling under ${limit}.`;
  const likely = median === null ? "" : `, and most likely for ${median.toLocaleString("en")}`;
  const sure = `${level((1 + confidence) / 2)} sure`;
  return `${holds}, and stays above ${limit} for at least ${count(lower, "more run")} (${sure})${likely}.`;
}

export function historyView(page, id) {
  const path = `v1/batteries/${id}`;
  const link = (run) => h("a", { href: addressOf(run) }, run.log_name ?? `Run ${run.run}`);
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

  // All the rest follows from the runs, so it is loaded again whenever anything in their list changes.
  const showRuns = onceFor(async ({ runs, level_ah, rated_ah, config }) => {
    const [capacity, scores] = await Promise.all([
      get(`${path}/capacity`, { level_ah, logs: true }),
      get(`${path}/track-record`, { logs: true }),
    ]);
    patch(outlook, outlookText(capacity.outlook, config));
    patch(record, trackRecord(scores, config.prediction.confidence, runs));
    capacities.show((colours) => capacityFigure(capacity, runs, rated_ah, level_ah, colours), [capacity]);
    table.show(runs.toReversed());
  });

  async function load() {
    const [battery, runs] = await Promise.all([get(path), getAll(`${path}/runs`, "runs", { logs: true })]);
    const { group, config, rated_capacity_ah: rated_ah } = battery;
    patch(about, group && [h("a", { href: `#/groups/${group}` }, group), " · "], kindOf(config));
    await showRuns({ runs, level_ah: retireUnder() * rated_ah, rated_ah, config });
  }

  const { element, refresh } = polled(page, content, load, POLL_MS);
  document.title = `History · ${id}`;
  return element;
}
