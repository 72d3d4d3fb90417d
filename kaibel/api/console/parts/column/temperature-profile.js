// Measured temperatures against those of the operating point, at the heights of the drawing.

import { fill, svg } from "../../toolkit/dom.js";
import { number, quantity, signed } from "../../toolkit/format.js";
import { toShown } from "../../toolkit/units.js";
import { layOut, leastHeight } from "./layout.js";
import { figure, scale, text, through, ticks } from "../svg-figure.js";
import { profileAxes } from "./profile-axes.js";

const DEVIATION_K = 5;
const NOTABLE_K = 2;

export function temperatureProfile(scope) {
  const label = "Temperature profile against its reference";
  const options = { label, leastHeight: leastHeight(scope.rig) };
  return figure(scope, options, (canvas, width, height) => {
    const layout = layOut(scope.rig, height);
    const { temperature: unit, temperature_difference: step } = scope.rig;
    const shells = layout.shells.map((shell) => layout.sensorsIn(shell));
    const references = shells
      .flat()
      .map((sensor) => sensor.reference_c)
      .filter((c) => c !== null);
    const split = width - Math.max(width * 0.28, 84);
    const off = scale([-DEVIATION_K, DEVIATION_K], [split + 10, width - 10]);
    const [axes, marks] = [svg("g"), svg("g")];
    canvas.append(
      profileAxes(scope.rig, layout, off, [-DEVIATION_K, 0, DEVIATION_K], (k) =>
        signed(toShown(k, step)),
      ),
      text("caption.middle", off(0), 10, `Deviation, ${step.unit}`),
      text("caption.middle", split / 2, 10, unit.unit),
      axes,
      marks,
    );

    return ({ tags }) => {
      const isGood = ({ tag }) => tags[tag].quality === "good";
      const all = [
        ...references,
        ...shells
          .flat()
          .filter(isGood)
          .map(({ tag }) => tags[tag].value),
      ].map((celsius) => toShown(celsius, unit));
      const marked = ticks(Math.min(...all) - 1, Math.max(...all) + 1, Math.max(split / 36, 3));
      const along = scale([marked[0], marked.at(-1)], [10, split - 18]);
      const x = (celsius) => along(toShown(celsius, unit));
      fill(
        axes,
        profileAxes(scope.rig, layout, along, marked, (shown) => number(shown)),
      );
      fill(
        marks,
        shells.map((sensors) =>
          svg("path.reference", {
            d: through(sensors.map((s) => s.reference_c !== null && [x(s.reference_c), s.y])),
          }),
        ),
        shells.map((sensors, shell) => [
          svg("path.measured", {
            class: shell > 0 && "side",
            d: through(sensors.map((s) => isGood(s) && [x(tags[s.tag].value), s.y])),
          }),
          sensors.filter(isGood).map((s) => point(scope.rig, s, tags[s.tag].value, shell, x, off)),
        ]),
        !shells.flat().some(isGood) &&
          text("absent.middle", split / 2, height / 2, "No live readings"),
      );
    };
  });
}

function point(rig, { tag, y, reference_c: reference }, celsius, shell, x, off) {
  const { temperature: unit, temperature_difference: step } = rig;
  const deviation = celsius - (reference ?? celsius);
  const dot = (at) =>
    svg("circle.dot", { class: shell > 0 && "side", cx: at.toFixed(1), cy: y, r: 3.5 });
  const brief = signed(toShown(deviation, step), "%");
  const side = deviation > 0 ? "end" : "start";
  return svg(
    "g",
    svg("title", `${tag}: ${quantity(celsius, unit)}, ${signed(deviation, step)} ${step.unit}`),
    dot(x(celsius)),
    svg("path.stem", {
      d: through([
        [off(0), y],
        [off(deviation), y],
      ]),
    }),
    dot(off(deviation)),
    Math.abs(deviation) >= NOTABLE_K &&
      text(`note.${side}`, off(0) - 5 * Math.sign(deviation), y + 4, brief),
  );
}
