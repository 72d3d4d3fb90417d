// The last quarter of an hour of a few tags, for a faceplate.

import { fill, svg } from "../../toolkit/dom.js";
import { number } from "../../toolkit/format.js";
import { figure, scale, shortened, text, through } from "../svg-figure.js";
import { recorded, upToNow } from "../trends/series.js";

const SPAN_MS = 15 * 60_000;
const REFRESH_MS = 15_000;
const POINTS = 300;
const AXIS = 50;

/**
 * `lanes(state)` lists the strips from the top, each `{ tags, unit, least, share }`: a solid and
 * perhaps a dashed line, the least range to show, and its share of the height.
 */
export function smallTrend(scope, lanes) {
  let series = {};
  const element = figure(
    scope,
    { label: "The last 15 minutes", class: "small-trend" },
    (canvas, width, height) => (state) => {
      const end = Date.parse(state.time);
      const x = scale([end - SPAN_MS, end], [AXIS, width - 1]);
      let top = 1;
      const strips = lanes(state).map((lane) => {
        const extent = [top, (top += lane.share * (height - 12)) - 6];
        const lines = lane.tags.map((tag) =>
          since(upToNow(series, tag, end - SPAN_MS), end - SPAN_MS),
        );
        return strip(lane, lines, x, extent, width);
      });
      fill(
        canvas,
        strips,
        text("note", AXIS, height - 3, "−15 min"),
        text("note.end", width - 1, height - 3, "now"),
      );
    },
  );
  scope.every(REFRESH_MS, async () => {
    const tags = lanes(scope.state()).flatMap((lane) => lane.tags);
    ({ series } = await recorded(scope, tags, scope.now() - SPAN_MS, scope.now(), POINTS));
    element.refresh();
  });
  return element;
}

function since({ times, values }, start) {
  return times.map((time, n) => [time, values[n]]).filter(([time]) => time >= start);
}

function strip({ tags, unit, least }, lines, x, [top, bottom], width) {
  const known = lines
    .flat()
    .map(([, value]) => value)
    .filter((value) => value !== null);
  const [min, max] = known.length ? [Math.min(...known), Math.max(...known)] : [0, 0];
  const range = Math.max(1.2 * (max - min), least);
  const low = Math.max((min + max - range) / 2, min < 0 ? -Infinity : 0);
  const y = scale([low, low + range], [bottom - 1, top + 1]);
  return [
    svg("rect.area", { x: AXIS, y: top, width: width - 1 - AXIS, height: bottom - top }),
    known.length > 0 && [
      text("note.end", AXIS - 5, top + 9, number(low + range, unit)),
      text("note.end", AXIS - 5, bottom - 1, number(low, unit)),
    ],

    lines.map((line, n) =>
      svg(n ? "path.setpoint" : "path.measured", {
        d: through(line.map(([time, value]) => value !== null && [x(time), y(value)])),
      }),
    ),
    text(
      "note.over",
      AXIS + 5,
      top + 12,
      tags.length > 1 ? `${shortened(tags[0])}, setpoint dashed` : tags[0],
    ),
  ];
}
