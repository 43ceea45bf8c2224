// Keeps the fleet's rows up to date: the list, then the stream from the list's cursor.

import { get, withQuery } from "../shared/api.js";
import { later, stamped, withAlert } from "../shared/condition.js";
import { subscribe } from "../shared/stream.js";

const PAGE_SIZE = 1000;

/** Returns `{batteries}`, a map by id that is null until loaded, and calls `onChange` as it changes. */
export function followFleet(page, onChange) {
  const fleet = { batteries: null };

  // The stream replays predictions and alerts but not states, so each connection starts from the list.
  async function catchUp() {
    const batteries = new Map();
    let after = null;
    let cursor = null;
    do {
      const reply = await get("v1/batteries", { after, limit: PAGE_SIZE });
      for (const row of reply.batteries) batteries.set(row.id, stamped(row));
      cursor ??= reply.cursor;
      after = reply.next;
    } while (after !== null);
    fleet.batteries = batteries;
    onChange();
    return withQuery("v1/stream", { cursor });
  }

  function rowOf({ battery: id, run }) {
    if (!fleet.batteries.has(id)) fleet.batteries.set(id, { id, run, phase: null, warnings: [], alerts: [] });
    return fleet.batteries.get(id);
  }

  function onMessage({ type, ...event }) {
    if (type === "deleted") fleet.batteries.delete(event.battery);
    if (type === "state") Object.assign(rowOf(event), stamped(event));
    if (type === "prediction") rowOf(event).prediction = later(rowOf(event).prediction, event);
    if (type === "alert" && event.run >= rowOf(event).run) rowOf(event).alerts = withAlert(rowOf(event).alerts, event);
    onChange();
  }

  subscribe({ ...page, catchUp, onMessage });
  return fleet;
}
