// A point's stored values, on Open MCT's clock.

import { receivedAt } from "./fleet.js";

const PAGE_SIZE = 1000;
const MOST_POINTS = 10_000;
// A sender's clock that reads more than this, the year 2001, is taken for Unix time.
const UNIX_FROM_S = 1e9;
const MOST_RUNS = 100;

export const isUnix = (time_s) => time_s > UNIX_FROM_S;

/** The values from `start` to `end`, oldest first; or with the strategy "latest", the newest of them. */
export async function history(service, battery, point, { start, end, size, strategy, signal }) {
  const get = (rest, query) => service.get(`v1/batteries/${encodeURIComponent(battery.id)}/${rest}`, query, signal);
  const value = point.stored ?? point.value;
  let found = [];
  for await (const { run, zero_ms, first_s, last_s } of runsOf(get, battery)) {
    const span = { run, from_s: (start - zero_ms) / 1000, to_s: (end - zero_ms) / 1000 };
    if (last_s < span.from_s || first_s > span.to_s) continue;
    const records = await READERS[point.source](get, span, strategy === "minmax" ? size : MOST_POINTS);
    // This breaks a plot's line between two runs, and keeps a run's last bound from standing for the next pack.
    if (run < battery.run && point.source === "prediction") records.push({ time_s: last_s + 0.001, status: "unknown" });
    const utc = (record) => Math.round(zero_ms + 1000 * record.time_s);
    const data = records.map((record) => ({ utc: utc(record), value: value(record, battery.config), run }));
    found = [...data.filter((datum) => start <= datum.utc && datum.utc <= end), ...found];
    if (strategy === "latest" && found.length) return found.slice(-1);
  }
  return found.sort((one, other) => one.utc - other.utc);
}

/** The runs, newest first, each with the UTC at which its sender's clock read 0. */
async function* runsOf(get, battery) {
  const zeroOf = (time_s, stored_ms) => (isUnix(time_s) ? 0 : stored_ms - 1000 * time_s);
  if (battery.time_s !== null) {
    const zero_ms = zeroOf(battery.time_s, receivedAt(battery));
    yield { run: battery.run, zero_ms, first_s: -Infinity, last_s: battery.time_s };
  }
  if (battery.run === 1) return;
  const { runs } = await get("runs", { after: Math.max(0, battery.run - MOST_RUNS) });
  for (const { run, summary, started_at, ended_at } of runs.reverse()) {
    // A run gets its summary a moment after it has ended.
    if (run >= battery.run || !summary) continue;
    const { first_time_s: first_s, last_time_s: last_s } = summary;
    // A run that was sent faster than real time must still lie before its end.
    const zeros_ms = [zeroOf(first_s, Date.parse(started_at)), zeroOf(last_s, Date.parse(ended_at))];
    yield { run, zero_ms: Math.min(...zeros_ms.filter(Number.isFinite)), first_s, last_s };
  }
}

const READERS = {
  async state(get, span, size) {
    const max_points = Math.min(Math.max(Math.round(size ?? MOST_POINTS), 2), MOST_POINTS);
    return (await get("telemetry", { ...span, max_points })).samples;
  },
  async alert(get, { run }) {
    return (await get("alerts", { run })).alerts;
  },
  async prediction(get, { run, to_s }) {
    const found = [];
    for (;;) {
      const { predictions } = await get("predictions", { run, after: found.at(-1)?.sequence, limit: PAGE_SIZE });
      found.push(...predictions);
      if (predictions.length < PAGE_SIZE || found.at(-1).time_s > to_s) return found;
    }
  },
};
