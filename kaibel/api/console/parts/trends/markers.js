// Commands, alarms, notes and samples as markers along a trend's time axis.

import { dateTime, words } from "../../toolkit/format.js";
import { plainText } from "../../toolkit/plot.js";
import { detail, headline } from "../events.js";

const MARKERS = {
  command: { symbol: "triangle-down", color: "--accent" },
  note: { symbol: "square-open", color: "--accent" },
  alarm: { symbol: "diamond", color: "--medium" },
  trip: { symbol: "x", color: "--critical" },
  sample: { symbol: "circle", color: "--raised" },
  system: { symbol: "line-ns-open", color: "--muted" },
};
const OTHER_MARKER = { symbol: "star", color: "--muted" };
const UNMARKED = ["login", "logout", "acknowledge_alarm", "cleared", "suppressed"];
const HOVER_LENGTH = 70;
const HOVER_EVENTS = 3;

/** A trace for each kind of event. */
export function markers(events, [start], axis) {
  const marked = events.filter(
    ({ accepted, action, time }) =>
      accepted && !UNMARKED.includes(action) && Date.parse(time) >= start,
  );
  return [...new Set(marked.map(({ kind }) => kind))].sort().map((kind) => {
    const own = byTime(marked.filter((event) => event.kind === kind));
    return {
      name: words(kind),
      mode: "markers",
      x: own.map(([{ time }]) => axis.x(time)),
      y: own.map(() => 0),
      text: own.map(hoverText),
      hovertemplate: "%{text}<extra></extra>",
      marker: { size: 11, line: { color: "--ink", width: 1 }, ...(MARKERS[kind] ?? OTHER_MARKER) },
      cliponaxis: false,
      showlegend: true,
    };
  });
}

/** Events of one instant share a marker, since only one at a place can be pointed at. */
function byTime(newestFirst) {
  const groups = new Map();
  for (const event of newestFirst.toReversed()) {
    groups.set(event.time, [...(groups.get(event.time) ?? []), event]);
  }
  return [...groups.values()];
}

function hoverText(group) {
  const short = (text) => (text.length > HOVER_LENGTH ? `${text.slice(0, HOVER_LENGTH)}…` : text);
  const lines = (event) => [
    headline(event) + (event.actor && `, by ${event.actor}`),
    detail(event),
  ];
  const more = group.length > HOVER_EVENTS && `and ${group.length - HOVER_EVENTS} more in the log`;
  return [...group.slice(0, HOVER_EVENTS).flatMap(lines), more, dateTime(group[0].time)]
    .filter(Boolean)
    .map((text) => plainText(short(text)))
    .join("<br>");
}
