// Fetches how long ready batteries would last. Each answer costs a prediction, so few are asked for, and seldom.

import { get } from "./api.js";

const AT_ONCE = 2;
// What a group learns, and a change of plan from elsewhere, show after this long at the latest.
const GOOD_FOR_MS = 20_000;

let underWay = 0;

/** Returns `update(battery)`, which sets `battery.endurance` if it is known, and calls `onChange` when it comes. */
export function endurances(onChange) {
  const held = new Map();

  async function fetchOne(id, entry) {
    underWay += 1;
    // After a failure the endurance is unknown until the next try.
    entry.prediction = await get(`v1/batteries/${id}/endurance`).catch(() => null);
    underWay -= 1;
    onChange();
  }

  return function update(battery) {
    const { id, run, soc, warnings, config } = battery;
    if (battery.phase !== "ready") return void held.delete(id);
    const occasion = JSON.stringify([run, Math.round(50 * soc), warnings.map(({ code }) => code), config?.load]);
    let entry = held.get(id);
    const isSame = entry?.occasion === occasion;
    battery.endurance = isSame ? entry.prediction : null;
    if (underWay >= AT_ONCE || (isSame && Date.now() - entry.asked_ms < GOOD_FOR_MS)) return;
    entry = { occasion, asked_ms: Date.now(), prediction: battery.endurance };
    held.set(id, entry);
    fetchOne(id, entry);
  };
}
