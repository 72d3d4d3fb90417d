// The frame of a profile: a horizontal scale, and a line at the height of each product.

import { svg } from "../../toolkit/dom.js";
import { text } from "../svg-figure.js";

const TOP = 18;
const BOTTOM = 22;

export function profileAxes(
  rig,
  layout,
  x,
  marked,
  write,
  [top, bottom] = [TOP, layout.height - BOTTOM],
) {
  const [left, right] = [x(marked[0]), x(marked.at(-1))];
  const draws = Object.values(rig.products).map(({ stage }) => layout.y(stage));
  return svg(
    "g",
    svg("rect.area", { x: left, y: top, width: right - left, height: bottom - top }),
    marked.map((value) => [
      svg("path.gridline", { d: `M${x(value)} ${top}V${bottom}` }),
      text("caption.middle", x(value), bottom + 15, write(value)),
    ]),
    draws
      .filter((y) => top < y && y < bottom)
      .map((y) => svg("path.gridline", { d: `M${left} ${y}H${right}` })),
  );
}
