// Numbers and times as the console writes them. Times are in the browser's zone.

import { asDisplay, toShown } from "./units.js";

const NONE = "–";
const DECIMALS = {
  "°C": 2,
  K: 2,
  kPa: 2,
  "%": 1,
  kW: 2,
  "mol/min": 3,
  fraction: 4,
  "mol/mol": 4,
  "g/g": 4,
};

/**
 * To the precision that suits the unit, or to `decimals`. Here and below, `unit` may be a tag's
 * `display`, into whose unit the value is then converted.
 */
export function number(value, unit, decimals = decimalsOf(value, unit)) {
  if (value == null || Number.isNaN(value)) return NONE;
  if (asDisplay(unit).unit === "bool") return value ? "Yes" : "No";
  const shown = toShown(value, unit);
  const text = decimals == null ? String(Number(shown.toPrecision(4))) : shown.toFixed(decimals);
  return Number(text) < 0 ? text.replace("-", "−") : text.replace("-", "");
}

/** A lab's own unit gets five digits, but no more than four of them after the point. */
function decimalsOf(value, unit) {
  const { stored, factor } = asDisplay(unit);
  if (Object.hasOwn(DECIMALS, stored ?? ""))
    return Math.min(Math.max(DECIMALS[stored] - Math.round(Math.log10(factor)), 0), 12);
  const size = Math.abs(toShown(+value, unit));
  if (!stored || !(size >= 0.01)) return undefined;
  return Math.min(Math.max(4 - Math.floor(Math.log10(size)), 0), 4);
}

/** Without trailing zeros, as for a limit. */
export function exact(value, unit) {
  return String(Number(toShown(value, unit).toPrecision(6)));
}

export function signed(value, unit) {
  const text = number(value, unit);
  return Number(text) > 0 ? `+${text}` : text;
}

/** The unit as it follows a number. */
export function symbol(unit) {
  const shown = asDisplay(unit).unit;
  return shown === "bool" || shown === "fraction" ? "" : (shown ?? "");
}

export function quantity(value, unit) {
  return value == null ? NONE : `${number(value, unit)} ${symbol(unit)}`.trim();
}

/** 2026-03-02T08:00:00, as a datetime-local input takes it. */
export function localInput(when) {
  const moment = new Date(when);
  return new Date(moment - moment.getTimezoneOffset() * 60_000).toISOString().slice(0, 19);
}

export function time(when) {
  return localInput(when).slice(11);
}

export function dateTime(when) {
  return localInput(when).replace("T", " ");
}

/** The zone's offset at that time, such as UTC+01:00. */
export function zone(when) {
  const minutes = -new Date(when).getTimezoneOffset();
  const clock = new Date(Math.abs(minutes) * 60_000).toISOString().slice(11, 16);
  return minutes ? `UTC${minutes < 0 ? "−" : "+"}${clock}` : "UTC";
}

export function duration(seconds) {
  if (seconds == null) return NONE;
  if (seconds < 1) return `${number(seconds * 1000, "", seconds < 0.01 ? 1 : 0)} ms`;
  if (Math.round(seconds) < 60) return `${Math.round(seconds)} s`;
  const minutes = Math.round(seconds / 60);
  if (minutes < 60) return `${minutes} min`;
  if (minutes < 48 * 60)
    return `${Math.floor(minutes / 60)} h ${minutes % 60} min`.replace(" 0 min", "");
  return `${number(seconds / 86_400, "", 1)} d`.replace(".0", "");
}

export function bytes(count) {
  const power = Math.min(Math.floor(Math.log10(count || 1) / 3), 4);
  return `${Number((count / 1000 ** power).toPrecision(3))} ${["B", "kB", "MB", "GB", "TB"][power]}`;
}

/** `total_reflux` as "Total reflux". */
export function words(code) {
  return code.charAt(0).toUpperCase() + code.slice(1).replaceAll("_", " ");
}

/** With a full stop, and a capital unless the first word may be a tag. */
export function sentence(text) {
  const opened = text.replace(/^[a-z]+(?=[ :])/, words);
  return /[.?!]$/.test(opened) ? opened : `${opened}.`;
}
