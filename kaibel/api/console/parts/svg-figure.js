// Small live drawings, made at their true size so that their text is never scaled.

import { h, svg } from "../toolkit/dom.js";

/**
 * `build(canvas, width, height)` draws what is fixed and returns `update(state)`. It is called again
 * at each change of size. In less room than it needs, the whole is shrunk.
 */
export function figure(
  scope,
  { label, leastWidth = 0, leastHeight = 0, role = "img", ...attributes },
  build,
) {
  const element = h("div.figure", attributes);
  let update;
  const sizes = new ResizeObserver(([{ contentRect: box }]) => {
    if (!box.width || !box.height) return;
    const zoom = Math.max(leastWidth / box.width, leastHeight / box.height, 1);
    const [width, height] = [box.width * zoom, box.height * zoom];
    const canvas = svg("svg", { viewBox: `0 0 ${width} ${height}`, role, "aria-label": label });
    update = build(canvas, width, height);
    update(scope.state());
    element.replaceChildren(canvas);
  });
  sizes.observe(element);
  scope.signal.addEventListener("abort", () => sizes.disconnect());
  scope.onState((state) => update?.(state));
  return Object.assign(element, { refresh: () => update?.(scope.state()) });
}

/** Maps the first range onto the second, and keeps inside it. */
export function scale([low, high], [from, to]) {
  return (value) => from + (to - from) * Math.min(Math.max((value - low) / (high - low), 0), 1);
}

/** A path through `[x, y]` points, broken at each null. */
export function through(points) {
  return points
    .map((point, n) =>
      point ? `${points[n - 1] ? "L" : "M"}${point.map((v) => v.toFixed(1))}` : "",
    )
    .join("");
}

/** Round values, about `count` of them, whose first and last enclose the range. */
export function ticks(low, high, count) {
  const rough = (high - low || 1) / count;
  const decade = 10 ** Math.floor(Math.log10(rough));
  const step = decade * [1, 2, 5, 10].find((factor) => factor * decade >= rough);
  const [first, last] = [Math.floor(low / step), Math.ceil(high / step)];
  return Array.from({ length: Math.max(last - first, 1) + 1 }, (_, n) => (first + n) * step);
}

/** The width in pixels of the longest of these texts, in the console's font. */
export function widest(texts, size, weight = 400) {
  const pen = (widest.pen ??= document.createElement("canvas").getContext("2d"));
  pen.font = `${weight} ${size}px ${getComputedStyle(document.body).fontFamily}`;
  // The page's digits all have one width, and a canvas's may not.
  const widths = texts.map((each) => pen.measureText(each.replace(/\d/g, "0")).width);
  return Math.ceil(Math.max(0, ...widths));
}

/** A very long name without its middle, since tags tend to differ at their ends. */
export function shortened(name) {
  return name.length > 22 ? `${name.slice(0, 12)}…${name.slice(-8)}` : name;
}

export function text(classes, x, y, ...content) {
  return svg(classes ? `text.${classes}` : "text", { x, y }, content);
}

/** Sorted by `y`, and moved as far as it takes to keep them `distance` apart and above `last`. */
export function spread(items, distance, last = Infinity) {
  let free = -Infinity;
  return items
    .toSorted((a, b) => a.y - b.y)
    .map((item, n) => {
      const y = Math.min(Math.max(item.y, free), last - distance * (items.length - 1 - n));
      free = y + distance;
      return { ...item, y };
    });
}
