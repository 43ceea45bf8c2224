// Numbers as people read them. Null is "unknown", and whatever an operator may lean on is rounded down.

export const UNKNOWN = "unknown";

const twoDigits = (value) => String(value).padStart(2, "0");

/** Seconds as [number, unit] pairs: minutes and seconds, with hours from two hours on and days from two days on. */
export function durationParts(seconds, round = Math.floor) {
  const total = round(Math.max(0, seconds));
  const [minutes, hours, days] = [60, 3600, 86400].map((size) => Math.floor(total / size));
  const secondsPart = [twoDigits(total % 60), "s"];
  const minutesPart = [twoDigits(minutes % 60), "min"];
  if (hours < 2) return [[String(minutes), "min"], secondsPart];
  if (days < 2) return [[String(hours), "h"], minutesPart, secondsPart];
  return [[String(days), "d"], [twoDigits(hours % 24), "h"], minutesPart, secondsPart];
}

export const duration = (seconds, round) => durationParts(seconds, round).flat().join(" ");

/** A rough span of time, in its largest unit. */
export function age(seconds) {
  const units = [
    [86400, "d"],
    [3600, "h"],
    [60, "min"],
  ];
  const [size, unit] = units.find(([size]) => seconds >= 2 * size) ?? [1, "s"];
  return `${Math.floor(seconds / size)} ${unit}`;
}

export const percent = (fraction, digits = 0) => (fraction == null ? UNKNOWN : `${(100 * fraction).toFixed(digits)}%`);

/** A level that the user set, such as a confidence, with all its digits. */
export const level = (fraction) => `${Number((100 * fraction).toPrecision(10))}%`;

/** A probability, rounded down. No estimate is shown as certain. */
export function chance(probability) {
  if (probability == null) return UNKNOWN;
  if (probability > 0.999) return ">99.9%";
  if (probability < 0.001) return "<0.1%";
  return percent(Math.floor(1000 * probability + 1e-9) / 1000, 1);
}

/** A measurement, to three significant digits at least. */
export function quantity(value, unit) {
  if (value == null) return UNKNOWN;
  const size = Math.abs(value);
  return `${size > 0 && size < 1 ? value.toPrecision(3) : value.toFixed(size < 10 ? 2 : size < 1000 ? 1 : 0)} ${unit}`;
}

export const count = (number, one, many = `${one}s`) => `${number.toLocaleString("en")} ${number === 1 ? one : many}`;

/** A code such as `model_mismatch`, as words. */
export const words = (code) => code.charAt(0).toUpperCase() + code.slice(1).replaceAll("_", " ");
