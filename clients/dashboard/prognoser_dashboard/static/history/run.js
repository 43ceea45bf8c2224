// One ended run: its bounds against how it really ended.

import { downloadButtons } from "../battery/download.js";
import { alertLog } from "../battery/notices.js";
import { runCharts } from "../charts/panels.js";
import { CHART_POINTS } from "../charts/run.js";
import { mapOf } from "../map/map.js";
import { pastScene } from "../map/scenes.js";
import { ServiceError, get } from "../shared/api.js";
import { h, patch } from "../shared/dom.js";
import { moment, percent, quantity } from "../shared/format.js";
import { banner, facts, panel } from "../shared/layout.js";
import { onceFor, polled } from "../shared/poll.js";
import { SCORED_PART, endingOf, lasted, lesson, nameOf, scoreFacts, wayRecord } from "./record.js";

const POLL_MS = 3000;
const PAGE_SIZE = 1000;

async function allPredictions(path) {
  const found = [];
  for (;;) {
    const { predictions } = await get(`${path}/predictions`, { after: found.at(-1)?.sequence });
    found.push(...predictions);
    if (predictions.length < PAGE_SIZE) return found;
  }
}

function outcome(summary, confidence) {
  if (!summary) return h("p.nothing", "Being scored…");
  const { scores } = summary;
  const figures = facts(
    ["Lasted", lasted(summary), summary.reached_cutoff ? "to the cut-off" : "and stopped short of the cut-off"],
    ["Drew", quantity(summary.charge_ah, "Ah"), summary.energy_wh != null && quantity(summary.energy_wh, "Wh")],
    ...(scores ? scoreFacts(scores, confidence) : []),
  );
  const whole = scores?.held != null && ` Over the whole run, ${percent(scores.held)} of the bounds held the true end.`;
  return [figures, scores && h("p.note", SCORED_PART, whole), wayRecord(summary, confidence)];
}

/** For any ended run or uploaded log, by its id. */
export const runView = (page, id) => viewOf(page, async () => id);

/** For a battery's run, by its number. */
export function pastRunView(page, battery, number) {
  return viewOf(page, async () => {
    const [listed] = (await get(`v1/batteries/${battery}/runs`, { after: number - 1, limit: 1 })).runs;
    if (listed?.run === Number(number)) return listed.id;
    throw new ServiceError(404, `Run ${number} of '${battery}' has not ended, or had no samples.`);
  });
}

function gaps({ log_name, summary, learning }, samples, predictions) {
  if (!samples.length) return banner("warning", "No telemetry", "This run's samples are no longer kept.");
  if (predictions.length || !summary?.scores || learning === "pending") return null;
  return banner("warning", "No bounds", `Only the scores of this ${log_name ? "log" : "run"} were kept.`);
}

function viewOf(page, findId) {
  let run = null;
  const charts = runCharts(page.signal);
  const map = mapOf({ label: "The run's track", signal: page.signal });
  const [title, about, links, notice] = [h("h1"), h("p.muted"), h("span.actions"), h("div.banners")];
  const [figures, alerts] = [h("div.body"), h("div.body")];
  const fileName = () =>
    run.log_name ? run.log_name.replace(/\.\w+$/, "") : `${run.battery ?? run.group}-run-${run.run ?? run.id}`;
  const downloads = downloadButtons(() => ({ path: `v1/runs/${run.id}`, name: fileName() }));
  const content = h(
    "div.battery",
    h("header.page-head", title, about, h("div.actions", links, downloads)),
    notice,
    h(
      "div.panels.past",
      panel("outcome", "How it went", figures),
      panel("map", "Track", map.element),
      charts.panels,
      panel("alerts", "Alerts", alerts),
    ),
  );

  const showHistory = onceFor(async ({ summary }) => {
    const [path, owner] = [`v1/runs/${run.id}`, run.battery && `v1/batteries/${run.battery}`];
    const [battery, predictions, { samples }, raised] = await Promise.all([
      owner ? get(owner) : get(`v1/groups/${run.group}`),
      allPredictions(path),
      get(`${path}/telemetry`, { max_points: CHART_POINTS }),
      owner && run.run && get(`${owner}/alerts`, { run: run.run }),
    ]);
    const config = run.config ?? battery.config;
    const cutoff_v = config.cutoff_v ? config.cutoff_v * config.series : battery.cutoff_v;
    const end = summary?.end_time_s == null ? null : { time_s: summary.end_time_s, atCutoff: summary.reached_cutoff };
    patch(notice, gaps(run, samples, predictions));
    patch(figures, outcome(summary, config.prediction.confidence));
    alerts.parentElement.hidden = !raised;
    patch(alerts, raised && alertLog(config, raised.alerts, samples[0]?.time_s));
    const scene = pastScene(samples);
    content.classList.toggle("has-map", scene !== null);
    if (scene) map.show(scene);
    charts.show({ samples, predictions, cutoff_v, end }, config);
  });

  async function load() {
    run = await get(`v1/runs/${run?.id ?? (await findId())}`);
    document.title = `${nameOf(run)} · Prognoser`;
    patch(title, nameOf(run));
    patch(about, `${moment(run.ended_at)} · ${endingOf(run)}`, run.learning && [" · ", lesson(run)]);
    patch(
      links,
      run.battery && h("a.button", { href: `#/batteries/${run.battery}/runs` }, "History"),
      run.group && h("a.button", { href: `#/groups/${run.group}` }, "Group"),
    );
    await showHistory({ summary: run.summary, revision: run.revision });
  }

  return polled(page, content, load, POLL_MS).element;
}
