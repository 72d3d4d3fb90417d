// The audit trail's events in an operator's words.

import { duration, symbol, words } from "../toolkit/format.js";
import { session } from "../toolkit/service/session.js";
import { toShown } from "../toolkit/units.js";

const NAMES = {
  set_output: "Output",
  set_setpoint: "Setpoint",
  set_mode: "Mode",
  set_tuning: "Tuning",
  select_loop_set: "Set of loops",
  reset_trip: "Trip reset",
  acknowledge_alarm: "Acknowledge",
  shelve_alarm: "Shelve",
  unshelve_alarm: "Unshelve",
  add_note: "Note",
  login: "Sign-in",
  logout: "Sign-out",
};
const WITHOUT_VALUES = ["stop", "tripped", "acknowledge_alarm", "unshelve_alarm"];

/** Such as "Setpoint side1" or "Alarm raised off_spec.D". An unknown action is spelt out. */
export function headline({ kind, action, target }) {
  const name = kind === "alarm" ? `Alarm ${action}` : (NAMES[action] ?? words(action));
  return `${name} ${target}`.trim();
}

/** What changed, and the message. */
export function detail(event) {
  return [change(event), event.message].filter(Boolean).join(event.accepted ? " · " : ": ");
}

function change({ kind, action, target, old, new: now }) {
  if (kind === "alarm" || kind === "sample" || WITHOUT_VALUES.includes(action)) return "";
  if (action === "shelve_alarm" && now?.duration_s > 0) return `for ${duration(now.duration_s)}`;
  const tag = { set_output: target, set_setpoint: `${target}_setpoint` }[action];
  const unit = session.rig.tags[tag]?.display;
  const values = [old, now]
    .filter((value) => value !== null)
    .map((value) => plain(typeof value === "number" ? toShown(value, unit) : value));
  return values.length ? `${values.join(" → ")} ${symbol(unit)}`.trim() : "";
}

function plain(value) {
  if (typeof value === "number") return String(Number(value.toPrecision(6)));
  if (Array.isArray(value)) return value.map(plain).join(", ");
  if (value === null || typeof value !== "object") return String(value);
  return Object.entries(value)
    .filter(([, item]) => item !== null && item !== "")
    .map(([key, item]) => `${key} ${plain(item)}`)
    .join(", ");
}
