// The fleet's order. Within a rank, the first to turn back, or with no way home to run out, comes first.

const CALM_STATES = ["discharging", "unclear", "resting", "ready", "charging", "ended", "offline", "lost", "waiting"];

function rank({ state, watched, unacknowledged, alarmed, distrusted }) {
  if (unacknowledged.length) return 0;
  if (alarmed) return 1;
  if (state === "lost" && watched) return 2;
  if (distrusted && watched) return 3;
  return 4 + CALM_STATES.indexOf(state);
}

// A ready battery's endurance is fetched only while it is on the screen, so it must not move the row.
const lower = ({ state, left }) => (state === "ready" ? -1 : (left.lower ?? -1));
const untilActing = (each) => (each.turning && each.state !== "ready" ? (each.turning.left_s ?? -1) : lower(each));
const compare = (a, b) => (a < b ? -1 : a > b ? 1 : 0);

/** The results of `assess`, most urgent first. */
export function byUrgency(conditions) {
  return conditions
    .map((condition) => ({
      condition,
      rank: rank(condition),
      acting: untilActing(condition),
      lower: lower(condition),
      id: condition.battery.id,
    }))
    .sort((a, b) => a.rank - b.rank || compare(a.acting, b.acting) || compare(a.lower, b.lower) || compare(a.id, b.id))
    .map(({ condition }) => condition);
}
