// A track from stored samples, which are as they were sent: with lost fixes, wild ones and jumps.

import { distance, isOnEarth, toMetres } from "./places.js";

// No vehicle goes faster, so the track is broken there.
const JUMP_MPS = 150;
// A piece with under this share of the longest one's fixes is a glitch, which must not set the map's scale.
const GLITCH_SHARE = 0.2;

/** A receiver gives 0, 0 until it has a fix. */
export const isFix = (sample) =>
  !isOnEarth(sample) || (Math.abs(sample.latitude_deg) <= 90 && Boolean(sample.latitude_deg || sample.longitude_deg));

/** The unbroken pieces of the track, each a list of points in the frame of `origin`. */
export function trackIn(samples, origin) {
  const pieces = [];
  let last = null;
  for (const sample of samples.filter(isFix)) {
    const at = toMetres(origin ? sample : { ...sample, latitude_deg: null }, origin);
    if (!at?.every(Number.isFinite)) continue;
    if (!last || distance(at, last.at) > JUMP_MPS * Math.max(sample.time_s - last.time_s, 1)) pieces.push([]);
    pieces.at(-1).push(at);
    last = { at, time_s: sample.time_s };
  }
  const longest = Math.max(...pieces.map(({ length }) => length));
  return pieces.filter(({ length }) => length >= GLITCH_SHARE * longest);
}
