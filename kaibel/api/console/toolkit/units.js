// The units in which the rig file has values shown. Values are converted only to be written or
// when typed: the state, the rig's description and every command keep the stored units.

import { session } from "./service/session.js";

/** `{ unit, stored, factor, offset }`, where the value shown is value × factor + offset. */
export const displayOf = (tag) => session.rig.tags[tag].display;

/** `unit` is a tag's display, or a plain unit that is shown as it is. */
export function asDisplay(unit) {
  return unit?.factor ? unit : { unit, stored: unit, factor: 1, offset: 0 };
}

export function toShown(value, unit) {
  const { factor, offset } = asDisplay(unit);
  return value == null ? value : rounded(value * factor + offset);
}

export function toStored(value, unit) {
  const { factor, offset } = asDisplay(unit);
  return rounded((value - offset) / factor);
}

const rounded = (value) => Number(value.toPrecision(12));
