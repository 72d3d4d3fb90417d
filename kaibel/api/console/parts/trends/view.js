// Which tags and which time the Trends page shows. It is kept in the address, so it can be shared.

export const SPANS_S = [600, 3600, 8 * 3600, 86_400, 7 * 86_400];
export const MOST_TAGS = 32;

const KEY = "kaibel.trend";
const USUAL_SPAN_S = 3600;
const [LEAST_SPAN_S, MOST_SPAN_S] = [5, 3650 * 86_400];
const LAST_MS = Date.UTC(3000, 0);

/** Named groups of tags that are often wanted together. */
export function groupsOf(rig, state) {
  const wiring = { ...rig.loops, ...rig.loop_sets[state.loop_set] };
  const loops = Object.entries(wiring);
  const isTemperature = (tag) => rig.sensors[tag]?.kind === "temperature";
  return {
    Purities: Object.values(rig.products).map(({ tag, mass_tag: byMass }) => byMass ?? tag),
    "Loop temperatures": loops.map(([, { sensor }]) => sensor).filter(isTemperature),
    Outputs: Object.keys({ ...rig.actuators, ...rig.outputs }),
    "All temperatures": Object.keys(rig.sensors).filter(isTemperature),
    ...Object.fromEntries(
      loops.map(([name, loop]) => [`Loop ${name}`, [loop.sensor, loop.setpoint_tag, name]]),
    ),
  };
}

/** `{ tags, span_s, end, split }`, where a null `end` follows the present. */
export function viewOf(page) {
  const { rig, params } = page;
  const known = (tags) => tags.filter((tag) => Object.hasOwn(rig.tags, tag));
  const groups = groupsOf(rig, page.state());
  const tags = [
    known(params.getAll("tag")),
    known(sessionStorage.getItem(KEY)?.split(" ") ?? []),
    [...groups.Purities, ...groups["Loop temperatures"]],
  ].find((each) => each.length);
  const end = Date.parse(params.get("end")) || null;
  const span = Number(params.get("span_s")) || USUAL_SPAN_S;
  return tidy({ tags, span_s: span, end, split: params.has("split") });
}

export function tidy({ tags, span_s: span, end, split }) {
  const within = (value, low, high) => Math.round(Math.min(Math.max(value, low), high));
  return {
    tags: [...new Set(tags)].slice(0, MOST_TAGS),
    span_s: within(span, LEAST_SPAN_S, MOST_SPAN_S),
    end: end === null ? null : within(end, 1, LAST_MS),
    split,
  };
}

export function remember(page, { tags, span_s: span, end, split }) {
  sessionStorage.setItem(KEY, tags.join(" "));
  page.setParams({
    tag: tags,
    span_s: span,
    end: end && new Date(end),
    split: split ? "yes" : null,
  });
}

/** From and to, in milliseconds. */
export function rangeOf(page, view) {
  const end = view.end ?? +page.now();
  return [end - view.span_s * 1000, end];
}
