// The estimated mole fractions on every stage, one panel for each shell.

import { fill, h, svg } from "../toolkit/dom.js";
import { number } from "../toolkit/format.js";
import { layOut } from "./column-layout.js";
import { figure, scale, spread, text, through } from "./figure.js";
import { profileAxes } from "./profile-axes.js";

const SIDE_SHARE = 0.6;
const DASHES = ["none", "7 3", "2 3", "9 3 2 3"];
const LEAST_LABELLED = 0.5;

/** `truth()` may give the true fractions, which are drawn as rings. */
export function compositionProfile(scope, truth = () => null) {
  const { rig } = scope;
  return figure(scope, { label: "Estimated composition profile" }, (canvas, width, height) => {
    const layout = layOut(rig, height);
    const sides = layout.shells.length - 1;
    const unit = width / (1 + SIDE_SHARE * sides);
    const panels = layout.shells.map((shell, index) => {
      const left = (sides - index) * SIDE_SHARE * unit;
      const x = scale([0, 1], [left + 10, left + unit * (index ? SIDE_SHARE : 1) - 10]);
      const extent = index ? [shell.top - 6, shell.bottom + 6] : undefined;
      canvas.append(
        profileAxes(rig, layout, x, [0, 0.5, 1], (share) => number(share), extent),
        text("caption.middle", x(0.5), index ? shell.top - 14 : 10, shell.name),
      );
      return { stages: shell.stages, x, y: layout.y };
    });
    const curves = canvas.appendChild(svg("g"));

    return ({ profile }) => {
      const isUsable = profile && ["good", "uncertain"].includes(profile.quality);
      const warning = !isUsable ? "No live estimate" : profile.quality !== "good" && "Uncertain";
      fill(
        curves,
        isUsable && panels.map((panel) => components(rig.components, profile.fractions, panel)),
        truth() && panels.map((panel) => rings(truth(), panel)),
        warning && text("absent.middle", panels[0].x(0.5), height / 2, warning),
      );
    };
  });
}

export function componentKeys(rig) {
  const sample = (n) =>
    svg("path.component", { d: "M0 4h20", "stroke-dasharray": DASHES[n % DASHES.length] });
  return rig.components.map((name, n) =>
    h("span", svg("svg", { width: 24, height: 8 }, sample(n)), name),
  );
}

function components(names, fractions, { stages, x, y }) {
  const ends = [stages[0], stages.at(-1)].map(y);
  const peaks = [];
  const lines = names.map((name, n) => {
    const d = through(stages.map((stage) => [x(fractions[stage][n]), y(stage)]));
    const peak = stages.reduce((best, s) => (fractions[s][n] > fractions[best][n] ? s : best));
    const inside = Math.min(Math.max(y(peak), ends[0] + 14), ends[1] - 14);
    if (fractions[peak][n] >= LEAST_LABELLED)
      peaks.push({ name, share: fractions[peak][n], y: inside });
    return [
      svg("path.share", { d: `${d}H${x(0)}V${ends[0]}z` }),
      svg("path.component", { d, "stroke-dasharray": DASHES[n % DASHES.length] }),
    ];
  });
  const labels = spread(peaks, 14).map(({ name, share, y: at }) => {
    const fitsUnder = x(share) - x(0) > 74;
    return text(
      fitsUnder ? "name.end" : "name",
      Math.round(x(share)) + (fitsUnder ? -12 : 6),
      at + 4,
      name,
    );
  });
  return [lines, labels];
}

function rings(fractions, { stages, x, y }) {
  const ring = (share, stage) =>
    `M${(x(share) - 2.5).toFixed(1)} ${y(stage)}a2.5 2.5 0 1 0 0 -0.01`;
  const d = stages.flatMap((stage) =>
    fractions[stage].filter((share) => share > 0.01).map((share) => ring(share, stage)),
  );
  return svg("path.truth", { d: d.join("") });
}
