// What a map shows of one vehicle, of many, and of a past run.

import { turnBackText } from "../shared/turning.js";
import { distance, isOnEarth, toMetres, toPlace } from "./places.js";
import { isFix, trackIn } from "./track.js";

// A vehicle faces away from where it was this far back, which is more than a fix wanders.
const HEADING_M = 3;
// Among more vehicles than this, only those with an alert get their lines.
const MOST_IN_FULL = 12;

/**
 * `map` is the reply of GET /v1/batteries/{id}/map, and `condition` the battery's. Its track leaves out what the
 * vehicle has gone back over, so that in its `samples` is drawn where they are at hand.
 */
export function vehicleScene(
  { origin, place, track, route, way_home, homes, reach },
  condition,
  { samples = [], ...name } = {},
) {
  const sent = place ? trackIn(samples, origin) : [];
  const pieces = sent.length ? sent : [track];
  const isLive = !["lost", "ended", "offline"].includes(condition.state);
  const tone = !isLive ? ".stale" : condition.alarmed ? ".alert" : condition.distrusted ? ".warning" : "";
  const fromHere = (points) => (place && points.length ? [place, ...points] : points);
  const heading = place && pieces.at(-1).findLast((point) => distance(point, place) > HEADING_M);
  return {
    lines: [
      { kind: `reach${tone}`, points: condition.hasTimeLeft ? reach : [] },
      { kind: "route", points: fromHere(route) },
      ...pieces.map((points) => ({ kind: "track", points })),
      { kind: `way-home${tone}`, points: way_home },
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
  // Areas that overlap would not say whose they are, so only the most urgent vehicle's is drawn.
  const first = shown.find(({ battery, hasTimeLeft }) => hasTimeLeft && maps.get(battery.id).reach.length);
  const scenes = shown.toReversed().map((condition) => {
    const { id } = condition.battery;
    const isInFull = shown.length <= MOST_IN_FULL || condition.alarmed;
    const label = [id, condition.turning && turnBackText(condition.turning)].filter(Boolean).join(" · ");
    const map = isInFull ? maps.get(id) : { ...maps.get(id), track: [], route: [], way_home: [] };
    return vehicleScene(rebased({ ...map, reach: condition === first ? map.reach : [] }, origin), condition, {
      label,
      href: `#/batteries/${id}`,
    });
  });
  const named = (line) =>
    line.kind.startsWith("reach") ? { ...line, name: `In reach of home for ${first.battery.id}` } : line;
  const marks = scenes.flatMap((scene) => scene.marks);
  return {
    lines: scenes
      .flatMap((scene) => scene.lines)
      .filter(({ points }) => points.length)
      .map(named),
    marks: marks.toSorted((a, b) => Boolean(a.href) - Boolean(b.href)),
    vehicles: shown.length,
    leftOut: placed.length - shown.length,
    isLocal: !origin,
  };
}

/** The track in a past run's samples, or null. */
export function pastScene(samples) {
  const fixes = samples.filter(isOnEarth).filter(isFix);
  // The fix of the median latitude is on the track, unlike a wild one or a receiver's first.
  const origin = fixes.toSorted((a, b) => a.latitude_deg - b.latitude_deg)[Math.floor(fixes.length / 2)];
  const pieces = trackIn(samples, origin ?? null);
  if (!pieces.length) return null;
  return {
    lines: pieces.map((points) => ({ kind: "track", points })),
    marks: [
      { kind: "end", at: pieces.at(-1).at(-1) },
      { kind: "home", at: pieces[0][0], label: "Start" },
    ],
  };
}
