// What a map shows of one vehicle, of many, and of a past run.

import { turnBackText } from "../shared/turning.js";
import { distance, isOnEarth, toMetres, toPlace } from "./places.js";

// A vehicle faces away from where it was this far back, which is more than a fix wanders.
const HEADING_M = 3;
// Among more vehicles than this, only those with an alert get their lines and their names.
const MOST_IN_FULL = 12;

/** `map` is the reply of GET /v1/batteries/{id}/map, and `condition` the battery's. */
export function vehicleScene({ place, track, route, way_home, homes, reach }, condition, name = {}) {
  const isLive = !["lost", "ended", "offline"].includes(condition.state);
  const tone = !isLive ? ".stale" : condition.alarmed ? ".alert" : condition.distrusted ? ".warning" : "";
  const fromHere = (points) => (place && points.length ? [place, ...points] : points);
  const heading = place && track.findLast((point) => distance(point, place) > HEADING_M);
  return {
    lines: [
      { kind: `reach${tone}`, points: condition.hasTimeLeft ? reach : [] },
      { kind: "route", points: fromHere(route) },
      { kind: "track", points: place ? [...track, place] : track },
      { kind: `way-home${tone}`, points: fromHere(way_home) },
    ],
    marks: [
      ...homes.map((at) => ({ kind: "home", at })),
      ...(place ? [{ kind: `vehicle${tone}`, at: place, heading, ...name }] : []),
    ],
  };
}

/** The same map from another origin. */
function rebased(map, origin) {
  if (!origin) return map;
  const moved = (point) => toMetres(toPlace(point, map.origin), origin);
  const lists = ["track", "route", "way_home", "homes", "reach"].map((name) => [name, map[name].map(moved)]);
  return { ...Object.fromEntries(lists), place: moved(map.place) };
}

/**
 * Of the batteries in `conditions`, which come most urgent first. Places on the Earth and local ones cannot share a
 * map, so the most urgent vehicle's kind is shown, and the others are `leftOut`.
 */
export function fleetScene(maps, conditions) {
  const placed = conditions.filter(({ battery }) => maps.get(battery.id)?.place);
  const originOf = ({ battery }) => maps.get(battery.id).origin;
  const shown = placed.filter((each) => Boolean(originOf(each)) === Boolean(originOf(placed[0])));
  // The frame must not change with the ranking, or a map that has been moved would jump.
  const origin = shown.length ? originOf(shown.reduce((a, b) => (a.battery.id < b.battery.id ? a : b))) : null;
  const scenes = shown.toReversed().map((condition) => {
    const { id } = condition.battery;
    const isInFull = shown.length <= MOST_IN_FULL || condition.alarmed;
    const label = isInFull && [id, condition.turning && turnBackText(condition.turning)].filter(Boolean).join(" · ");
    const map = isInFull ? maps.get(id) : { ...maps.get(id), track: [], route: [], way_home: [], reach: [] };
    return vehicleScene(rebased(map, origin), condition, { label, href: `#/batteries/${id}` });
  });
  const marks = scenes.flatMap((scene) => scene.marks);
  return {
    lines: scenes.flatMap((scene) => scene.lines),
    marks: marks.toSorted((a, b) => Boolean(a.href) - Boolean(b.href)),
    vehicles: shown.length,
    leftOut: placed.length - shown.length,
    isLocal: !origin,
  };
}

const middle = (values) => values.toSorted((a, b) => a - b)[Math.floor(values.length / 2)];

/** The track in a past run's samples, or null. A median of three drops a lone wild fix. */
export function pastScene(samples) {
  const fixes = samples.filter((each) => each.latitude_deg && each.longitude_deg != null);
  const origin = fixes.find(isOnEarth) ?? null;
  const points = (origin ? fixes : samples)
    .map((each) => toMetres(each, origin))
    .filter((point) => point?.every(Number.isFinite));
  if (!points.length) return null;
  const track = points.map((_, index) => {
    const start = Math.max(0, Math.min(index - 1, points.length - 3));
    return [0, 1].map((axis) => middle(points.slice(start, start + 3).map((point) => point[axis])));
  });
  return {
    lines: [{ kind: "track", points: track }],
    marks: [
      { kind: "home", at: track[0], label: "Start" },
      { kind: "end", at: track.at(-1) },
    ],
  };
}
