// Places as the API has them, and as metres on a map. A map's `origin` is null for a vehicle with a local frame.

const { sin, cos, asin, atan2, hypot } = Math;
const RADIANS = Math.PI / 180;
// The ellipsoid of WGS 84.
const EQUATOR_RADIUS_M = 6_378_137;
const ECCENTRICITY_SQUARED = 0.00669437999014;

export const isOnEarth = (place) => place?.latitude_deg != null;
export const isPlace = (place) => isOnEarth(place) || place?.east_m != null;

/** The ellipsoid's metres a radian at a latitude, going east and going north. */
function radii(latitude) {
  const flattened = 1 - ECCENTRICITY_SQUARED * sin(latitude) ** 2;
  const east_m = EQUATOR_RADIUS_M / Math.sqrt(flattened);
  return [east_m, (east_m * (1 - ECCENTRICITY_SQUARED)) / flattened];
}

const rounded = (value, digits) => Number(value.toFixed(digits));

/** `[east_m, north_m]`, or null for a place in another frame. The projection is the service's: azimuthal equidistant. */
export function toMetres(place, origin) {
  if (!isPlace(place) || isOnEarth(place) !== Boolean(origin)) return null;
  if (!origin) return [place.east_m, place.north_m];
  const [latitude, from] = [place.latitude_deg * RADIANS, origin.latitude_deg * RADIANS];
  const longitude = (place.longitude_deg - origin.longitude_deg) * RADIANS;
  const [east, inward] = [cos(latitude) * sin(longitude), cos(latitude) * cos(longitude)];
  const [north, up] = [cos(from) * sin(latitude) - sin(from) * inward, sin(from) * sin(latitude) + cos(from) * inward];
  const chord = hypot(east, north) || 1;
  return radii(from).map((radius_m, axis) => ([east, north][axis] * radius_m * atan2(hypot(east, north), up)) / chord);
}

/** The reverse, to about a tenth of a metre. */
export function toPlace(at, origin) {
  if (!origin) return { east_m: rounded(at[0], 1), north_m: rounded(at[1], 1) };
  const from = origin.latitude_deg * RADIANS;
  const angles = radii(from).map((radius_m, axis) => at[axis] / radius_m);
  const arc = hypot(...angles);
  const [east, north] = angles.map((angle) => (angle * sin(arc)) / (arc || 1));
  const longitude_deg = origin.longitude_deg + atan2(east, cos(from) * cos(arc) - sin(from) * north) / RADIANS;
  return {
    latitude_deg: rounded(asin(sin(from) * cos(arc) + cos(from) * north) / RADIANS, 6),
    longitude_deg: rounded(longitude_deg - 360 * Math.round(longitude_deg / 360), 6),
  };
}

/** The names of a place's three numbers, with a label for each. */
export const axesOf = (onEarth) =>
  onEarth
    ? { latitude_deg: "Latitude", longitude_deg: "Longitude", altitude_m: "Altitude (m)" }
    : { east_m: "East (m)", north_m: "North (m)", up_m: "Up (m)" };

export const distance = (a, b) => hypot(a[0] - b[0], a[1] - b[1]);
export const length = (points) =>
  points.reduce((sum, point, index) => sum + distance(point, points[index - 1] ?? point), 0);

/** The place alone, of a point or a home. */
export const placeOf = (fields) =>
  Object.fromEntries(Object.keys({ ...axesOf(true), ...axesOf(false) }).map((name) => [name, fields[name] ?? null]));

export const heightOf = (place) => place?.altitude_m ?? place?.up_m ?? null;
