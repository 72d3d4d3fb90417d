// The static parts of the column drawing: the glass and the pipes.

import { svg } from "../../toolkit/dom.js";
import { text } from "../svg-figure.js";

const RIM = 9;

/** `frame` has the horizontal measures: see `frameOf` in column-drawing.js. */
export function vessels(rig, layout, frame) {
  const { shells, places } = layout;
  const { centre, half } = frame;
  const reboiler = places.get(rig.sections.at(-1).name);
  const ducts = shells.flatMap((shell, index) => {
    const x = centre(index);
    const duct = (place, y, end) => {
      const turn = Math.sign(end - y) * 14;
      const side = Math.sign(centre(place.shell) - x) * 14;
      return `M${centre(place.shell)} ${y}H${x + side}Q${x} ${y} ${x} ${y + turn}V${end}`;
    };
    return [
      shell.from && duct(shell.from, layout.under(shell.from), shell.top),
      shell.to && duct(shell.to, layout.over(shell.to), shell.bottom),
    ].filter(Boolean);
  });
  ducts.push(`M${centre(0)} ${shells[0].bottom}V${reboiler.top + 4}`);

  const glass = [
    ...shells.map((shell, index) => {
      const top = index ? shell.top - RIM : places.get(rig.sections[0].name).top - 4;
      return box(centre(index), half, top, shell.bottom + RIM, index ? 14 : 18);
    }),
    box(centre(0), half + 10, reboiler.top - 4, reboiler.bottom, 22),
  ];
  // Outlines first and fills over them, so that shells and ducts join without a seam.
  return [
    ducts.map((d) => svg("path.duct.outline", { d })),
    glass.map((shape) => svg("rect.glass.outline", shape)),
    ducts.map((d) => svg("path.duct", { d })),
    glass.map((shape) => svg("rect.glass", shape)),
    shells.flatMap((shell, index) =>
      shell.sections.map((section) => {
        const { top, bottom } = places.get(section.name);
        const title = `${section.name}: stages ${section.first_stage} to ${section.last_stage}`;
        return svg(
          "rect.packing",
          box(centre(index), half - 4, top, bottom, 4),
          svg("title", title),
        );
      }),
    ),
    svg("path.coil", { d: zigzag(centre(0) - half + 14, layout.y(0) + 8, 2 * half - 28) }),
    text("caption.middle", centre(0), 9, "Condenser"),
  ];
}

export function box(centre, half, top, bottom, rx) {
  return { x: centre - half, y: top, width: 2 * half, height: bottom - top, rx };
}

export function zigzag(x, y, width) {
  const step = width / 12;
  return `M${x} ${y}l${step / 2} -5${`l${step} 10l${step} -10`.repeat(5)}l${step} 10l${step / 2} -5`;
}

/** A swinging funnel, leaning towards `side`. */
export function funnel(x, y, side) {
  const transform = `translate(${x} ${y}) rotate(${-18 * side})`;
  return svg("path.funnel", { d: "M-10 -9h20l-8 10v8h-4v-8z", transform });
}

/** A pipe along `d`, with an arrow at `[x, y]` that points left or right. */
export function pipe(d, [x, y], side = 1) {
  return [svg("path.pipe", { d }), svg("path.arrow", { d: `M${x} ${y}l${-7 * side} -4v8z` })];
}
