// Places as the API has them, and as metres on a map. A map's `origin` is null for a vehicle with a local frame.

const RADIANS = Math.PI / 180;
// The ellipsoid of WGS 84.
const EQUATOR_RADIUS_M = 6_378_137;
const ECCENTRICITY_SQUARED = 0.00669437999014;

export const isOnEarth = (place) => place?.latitude_deg != null;
export const isPlace = (place) => isOnEarth(place) || place?.east_m != null;

/** The metres in a degree east and in a degree north. Over a vehicle's range, the Earth is taken to be flat. */
function metresADegree({ latitude_deg }) {
  const flattening = 1 - ECCENTRICITY_SQUARED * Math.sin(latitude_deg * RADIANS) ** 2;
  const across_m = (EQUATOR_RADIUS_M * RADIANS) / Math.sqrt(flattening);
  return [across_m * Math.cos(latitude_deg * RADIANS), (across_m * (1 - ECCENTRICITY_SQUARED)) / flattening];
}

const wrapped = (degrees) => degrees - 360 * Math.round(degrees / 360);
const rounded = (value, digits) => Number(value.toFixed(digits));

/** `[east_m, north_m]`, or null for a place that is not in this frame. */
export function toMetres(place, origin) {
  if (!isPlace(place) || isOnEarth(place) !== Boolean(origin)) return null;
  if (!origin) return [place.east_m, place.north_m];
  const [east_m, north_m] = metresADegree(origin);
  return [
    wrapped(place.longitude_deg - origin.longitude_deg) * east_m,
    (place.latitude_deg - origin.latitude_deg) * north_m,
  ];
}

/** The reverse, to about a tenth of a metre. */
export function toPlace([east_m, north_m], origin) {
  if (!origin) return { east_m: rounded(east_m, 1), north_m: rounded(north_m, 1) };
  const [perEast_m, perNorth_m] = metresADegree(origin);
  return {
    latitude_deg: rounded(origin.latitude_deg + north_m / perNorth_m, 6),
    longitude_deg: rounded(wrapped(origin.longitude_deg + east_m / perEast_m), 6),
  };
}

/** The names of a place's three numbers, with a label for each. */
export const axesOf = (onEarth) =>
  onEarth
    ? { latitude_deg: "Latitude", longitude_deg: "Longitude", altitude_m: "Altitude (m)" }
    : { east_m: "East (m)", north_m: "North (m)", up_m: "Up (m)" };

export const distance = (a, b) => Math.hypot(a[0] - b[0], a[1] - b[1]);
export const length = (points) =>
  points.reduce((sum, point, index) => sum + distance(point, points[index - 1] ?? point), 0);
