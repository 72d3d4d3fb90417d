// Alarm helpers that the displays share.

import { command } from "../toolkit/service/commands.js";
import { svg } from "../toolkit/dom.js";
import { session } from "../toolkit/service/session.js";

// Each priority has its own shape, number and colour.
const MARKS = {
  critical: { rank: 1, shape: "M2 2h16v16H2z", baseline: 14 },
  high: { rank: 2, shape: "M10 0.5l9.5 18h-19z", baseline: 16.5 },
  medium: { rank: 3, shape: "M10 0.5l9.5 9.5-9.5 9.5L0.5 10z", baseline: 14 },
  low: { rank: 4, shape: "M10 1.5a8.5 8.5 0 1 0 0.01 0z", baseline: 14 },
};

export const isListed = (alarm) => !["shelved", "suppressed"].includes(alarm.status);
export const needsAcknowledging = (alarm) => ["unacknowledged", "returned"].includes(alarm.status);

export const alarmPath = (alarm, verb) => `/api/alarms/${encodeURIComponent(alarm.name)}/${verb}`;
export const acknowledge = (alarm) => command("POST", alarmPath(alarm, "acknowledge"));

/** It blinks until acknowledged, and is hollow once the condition has gone. */
export function priorityMark({ priority, status }, place = {}) {
  const { rank, shape, baseline } = MARKS[priority];
  return svg(
    "svg.mark",
    {
      viewBox: "0 0 20 20",
      width: 20,
      height: 20,
      ...place,
      role: "img",
      "aria-label": `${priority} priority, ${status}`,
      "data-tone": priority,
      "data-status": status,
    },
    svg("path", { d: shape }),
    svg("text", { x: 10, y: baseline }, rank),
  );
}

/** The mark of the most urgent active alarm about `tag`, if there is one. */
export function markOn(state, tag, place) {
  const alarm = state.alarms.find((each) => each.active && isListed(each) && tagOf(each) === tag);
  return alarm && priorityMark(alarm, place);
}

/** The tag that an alarm or an interlock is about, if any. */
export function tagOf({ name }) {
  const { alarm_limits: alarms, interlock_limits: interlocks, products, tags } = session.rig;
  const [family, subject] = name.split(".");
  if (family === "off_spec") return products[subject]?.tag;
  if (family === "link_lost" || family === "system") return undefined;
  return (alarms[name] ?? interlocks[name])?.tag ?? (subject in tags ? subject : undefined);
}

/** The ranges of `tag` that raise an alarm or trip, for a gauge. */
export function zonesOf(tag) {
  const { alarm_limits: alarms, interlock_limits: interlocks } = session.rig;
  return [...Object.values(alarms), ...Object.values(interlocks)]
    .filter((limit) => limit.tag === tag)
    .map(({ above, below }) => (above === null ? [-Infinity, below] : [above, Infinity]));
}
