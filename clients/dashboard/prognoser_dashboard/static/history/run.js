// One ended run: its bounds against how it really ended.

import { downloadButtons } from "../battery/download.js";
import { alertLog } from "../battery/notices.js";
import { runCharts } from "../charts/panels.js";
import { CHART_POINTS } from "../charts/run.js";
import { ServiceError, get } from "../shared/api.js";
import { h, patch } from "../shared/dom.js";
import { moment, quantity } from "../shared/format.js";
import { banner, facts, panel } from "../shared/layout.js";
import { polled } from "../shared/poll.js";
import { endingOf, lasted, lesson, scoreFacts } from "./record.js";

const POLL_MS = 3000;
const PAGE_SIZE = 1000;

async function allPredictions(path, run) {
  const found = [];
  for (;;) {
    const { predictions } = await get(`${path}/predictions`, { run, after: found.at(-1)?.sequence, limit: PAGE_SIZE });
    found.push(...predictions);
    if (predictions.length < PAGE_SIZE) return found;
  }
}

function outcome(summary, confidence) {
  if (!summary) return h("p.nothing", "Being scored…");
  return facts(
    ["Lasted", lasted(summary), summary.reached_cutoff ? "to the cut-off" : "and stopped short of the cut-off"],
    ["Drew", quantity(summary.charge_ah, "Ah"), summary.energy_wh != null && quantity(summary.energy_wh, "Wh")],
    ...(summary.scores ? scoreFacts(summary.scores, confidence) : []),
  );
}

export function pastRunView(page, id, numberText) {
  const [path, number] = [`v1/batteries/${id}`, Number(numberText)];
  const charts = runCharts(page.signal);
  const [about, notice, figures, alerts] = [h("p.muted"), h("div.banners"), h("div.body"), h("div.body")];
  const content = h(
    "div.battery",
    h(
      "header.page-head",
      h("h1", `${id}, run ${number}`),
      about,
      h(
        "div.actions",
        h("a.button", { href: `#/batteries/${id}/runs` }, "History"),
        downloadButtons(id, () => number),
      ),
    ),
    notice,
    h("div.panels.past", panel("outcome", "How it went", figures), charts.panels, panel("alerts", "Alerts", alerts)),
  );
  let isSettled = false;

  async function load() {
    if (isSettled) return;
    const [listed] = (await get(`${path}/runs`, { after: number - 1, limit: 1 })).runs;
    if (listed?.run !== number)
      throw new ServiceError(404, `Run ${number} of '${id}' has not ended, or had no samples.`);
    const [battery, ended, predictions, { samples }, raised] = await Promise.all([
      get(path),
      get(`v1/runs/${listed.id}`),
      allPredictions(path, number),
      get(`${path}/telemetry`, { run: number, max_points: CHART_POINTS }),
      get(`${path}/alerts`, { run: number }),
    ]);
    const { summary } = listed;
    const config = ended.config ?? battery.config;
    const cutoff_v = config.cutoff_v ? config.cutoff_v * config.series : battery.cutoff_v;
    const end = summary?.end_time_s == null ? null : { time_s: summary.end_time_s, atCutoff: summary.reached_cutoff };
    patch(about, `${moment(ended.ended_at)} · ${endingOf(ended)}`, ended.learning && [" · ", lesson(ended)]);
    patch(notice, !samples.length && banner("warning", "No telemetry", "Retention has removed this run's samples."));
    patch(figures, outcome(summary, config.prediction.confidence));
    patch(alerts, alertLog(config, raised.alerts, samples[0]?.time_s));
    charts.show({ samples, predictions, cutoff_v, end }, config);
    isSettled = Boolean(summary) && ended.learning !== "pending";
  }

  document.title = `Run ${number} · ${id}`;
  return polled(page, content, load, POLL_MS).element;
}
