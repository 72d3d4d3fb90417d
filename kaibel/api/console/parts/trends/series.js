// Recorded series, extended to the present with the states that have been streamed since.

import { subscribe } from "../../toolkit/service/live.js";

const REMEMBERED = 400;
const recent = [];

subscribe((state) => {
  const time = Date.parse(state.time);
  if (recent.length && time < recent.at(-1).time) recent.length = 0;
  const values = new Map();
  for (const [tag, { value, quality }] of Object.entries(state.tags)) {
    if (value !== null && (quality === "good" || quality === "uncertain")) values.set(tag, +value);
  }
  // A lost connection arrives as a stale state, and so leaves a gap.
  if (recent.push({ time, values }) > REMEMBERED) recent.shift();
});

/** `{ series, step_s }` between two times in milliseconds. */
export function recorded(scope, tags, start, end, points) {
  const query = { tag: tags, start: new Date(start), end: new Date(end), max_points: points };
  return scope.get("/api/history/trend", query);
}

/** `{ times, values }` from `start` on. A null value is a gap. */
export function upToNow(series, tag, start, end = Infinity) {
  const { times_ms: times = [], values = [] } = series[tag] ?? {};
  const last = times.at(-1) ?? start;
  const tail = recent.filter(({ time }) => last < time && time <= end);
  // Leave a gap if the streamed states do not reach back to the end of the record.
  if (tail.length && tail[0] === recent[0]) tail.unshift({ time: last, values: new Map() });
  return {
    times: [...times, ...tail.map(({ time }) => time)],
    values: [...values, ...tail.map((scan) => scan.values.get(tag) ?? null)],
  };
}
