// Keeps one battery's run up to date. The stream brings predictions and alerts, and says when to fetch the rest.

import { CHART_POINTS } from "../charts/run.js";
import { isPlace } from "../map/places.js";
import { get, withQuery } from "../shared/api.js";
import { later, stamped, withAlert } from "../shared/condition.js";
import { sleep, subscribe } from "../shared/stream.js";

const PAGE_SIZE = 1000;
const REFRESH_PAUSE_MS = 500;
const RETRY_PAUSE_MS = 2000;

const emptyRun = (number) => ({
  number,
  map: null,
  predictions: [],
  alerts: [],
  samples: [],
  forecast: null,
  forecastFor: null,
});
const isSame = (a, b) => ["sequence", "time_s", "rul_median_s"].every((field) => a?.[field] === b[field]);

/** Returns `{battery, run, missing, problem, refresh}`, and calls `onChange` as it changes. `battery` is null until loaded. */
export function followBattery(id, page, onChange) {
  const path = `v1/batteries/${id}`;
  const feed = { path, battery: null, run: emptyRun(null), missing: false, problem: null, refresh };
  const lastSequence = () => feed.run.predictions.at(-1)?.sequence ?? 0;
  let wanted = false;
  let refreshing = false;

  function enterRun(number) {
    if (number > feed.run.number) feed.run = emptyRun(number);
  }

  function addPrediction(prediction) {
    enterRun(prediction.run);
    if (prediction.run !== feed.run.number || prediction.sequence <= lastSequence()) return;
    feed.run.predictions.push(prediction);
    feed.battery.prediction = later(feed.battery.prediction, prediction);
  }

  function addAlert(alert) {
    const known = feed.run.alerts.some(({ sequence, code }) => sequence === alert.sequence && code === alert.code);
    if (alert.run === feed.run.number && !known) feed.run.alerts.push(alert);
  }

  function adopt(battery) {
    enterRun(battery.run);
    if (battery.run !== feed.run.number) return;
    feed.battery = stamped({ ...battery, prediction: later(battery.prediction, feed.run.predictions.at(-1)) });
  }

  /** False if the battery was deleted and made again meanwhile, so that what is held is another's history. */
  async function historyHolds(battery) {
    const last = feed.run.predictions.at(-1);
    if (battery.run !== feed.run.number || !last) return false;
    const { predictions } = await get(`${path}/predictions`, { after: last.sequence - 1, limit: 1 });
    return isSame(predictions[0], last);
  }

  async function catchUp() {
    try {
      const battery = await get(path);
      if (!(await historyHolds(battery))) feed.run = emptyRun(battery.run);
      feed.missing = false;
      adopt(battery);
      onChange();
      const run = battery.run;
      for (let full = true; full && !page.signal.aborted && run === feed.run.number;) {
        const { predictions } = await get(`${path}/predictions`, { run, after: lastSequence(), limit: PAGE_SIZE });
        predictions.forEach(addPrediction);
        full = predictions.length === PAGE_SIZE;
      }
      (await get(`${path}/alerts`, { run })).alerts.forEach(addAlert);
      return withQuery(`${path}/stream`, { after: lastSequence() });
    } catch (error) {
      if (error.status !== 404) throw error;
      Object.assign(feed, { battery: null, run: emptyRun(null), missing: true });
      return null;
    } finally {
      onChange();
    }
  }

  async function loadSamples(run) {
    // New samples are appended; when they have piled up, the service thins the whole run again.
    const kept = run.samples.length < 2 * CHART_POINTS ? run.samples : [];
    const query = { run: run.number, after_s: kept.at(-1)?.time_s, max_points: CHART_POINTS };
    const { samples } = await get(`${path}/telemetry`, query);
    if (samples.length) run.samples = kept.concat(samples);
  }

  /** A forecast costs about as much as a prediction, so there is one for each of those, and for each new load. */
  async function loadForecast(run, battery) {
    const occasion = JSON.stringify([battery.prediction?.sequence, battery.config.load]);
    if (battery.time_s === null || (battery.prediction && occasion === run.forecastFor)) return;
    run.forecast = await get(`${path}/forecast`).catch((error) => {
      // One that is refused as too much work would be refused again, so the chart goes without.
      if (error.status === 422) return null;
      throw error;
    });
    run.forecastFor = occasion;
  }

  async function loadMap(run, { config }) {
    if (config.home || config.load.kind === "route" || run.samples.some(isPlace)) run.map = await get(`${path}/map`);
    else run.map = null;
  }

  async function refresh() {
    wanted = true;
    if (refreshing) return;
    refreshing = true;
    while (wanted && !feed.missing && !page.signal.aborted) {
      wanted = false;
      try {
        adopt(await get(path));
        onChange();
        await Promise.all([
          loadSamples(feed.run).then(() => loadMap(feed.run, feed.battery)),
          loadForecast(feed.run, feed.battery),
        ]);
        feed.problem = null;
      } catch (error) {
        feed.problem = error.message;
        wanted = true;
      }
      onChange();
      await sleep(feed.problem ? RETRY_PAUSE_MS : REFRESH_PAUSE_MS);
    }
    refreshing = false;
  }

  function onMessage({ type, ...event }) {
    if (type === "prediction") addPrediction(event);
    if (type === "alert") {
      addAlert(event);
      if (event.run === feed.battery.run) feed.battery.alerts = withAlert(feed.battery.alerts, event);
    }
    if (type === "state") {
      enterRun(event.run);
      if (event.run === feed.run.number) Object.assign(feed.battery, stamped(event));
    }
    onChange();
    refresh();
  }

  subscribe({ ...page, catchUp, onMessage });
  return feed;
}
