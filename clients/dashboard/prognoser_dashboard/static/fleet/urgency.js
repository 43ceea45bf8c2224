// The fleet's order. Within a group, the smallest lower bound comes first.

// A vehicle that has just gone silent may be the one in trouble; one silent for this long has been switched off.
const PARKED_AFTER_S = 3600;

function group({ prediction, silent_s, alarmed }) {
  if (silent_s > PARKED_AFTER_S) return 4;
  if (alarmed) return 0;
  if (prediction?.status === "unknown") return 1;
  return prediction ? 2 : 3;
}

const compare = (a, b) => (a < b ? -1 : a > b ? 1 : 0);

/** Orders the results of `assess`. */
export const byUrgency = (a, b) =>
  group(a) - group(b) || compare(a.left.lower ?? -1, b.left.lower ?? -1) || compare(a.battery.id, b.battery.id);
