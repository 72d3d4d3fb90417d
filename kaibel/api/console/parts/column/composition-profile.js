// The estimated mole or mass fractions on every stage, one panel for each shell.

import { fill, h, svg } from "../../toolkit/dom.js";
import { number } from "../../toolkit/format.js";
import { layOut, leastHeight } from "./layout.js";
import { figure, scale, spread, text, through } from "../svg-figure.js";
import { profileAxes } from "./profile-axes.js";
import { expectsEstimate } from "../purity/tile.js";

const SIDE_SHARE = 0.6;
const DASHES = ["none", "7 3", "2 3", "9 3 2 3"];
const LEAST_LABELLED = 0.5;
const LABEL_WIDTH = 74;

/** `truth()` may give the true fractions, which are drawn as rings. */
export function compositionProfile(scope, truth = () => null) {
  const { rig } = scope;
  const shown = (stages) => (rig.molar_masses ? stages.map(byMass(rig.molar_masses)) : stages);
  const options = { label: "Estimated composition profile", leastHeight: leastHeight(rig) };
  return figure(scope, options, (canvas, width, height) => {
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

    return (state) => {
      const { profile } = state;
      const isUsable = profile && ["good", "uncertain"].includes(profile.quality);
      const style = expectsEstimate(state) ? "absent.middle" : "caption.middle.over";
      const warning = !isUsable ? "No live estimate" : profile.quality !== "good" && "Uncertain";
      fill(
        curves,
        isUsable &&
          panels.map((panel) => components(rig.components, shown(profile.fractions), panel)),
        truth() && panels.map((panel) => rings(shown(truth()), panel)),
        warning && text(style, panels[0].x(0.5), height / 2, warning),
      );
    };
  });
}

export function componentKeys(rig) {
  const sample = (n) =>
    svg("path.component", { d: "M0 4h16", "stroke-dasharray": DASHES[n % DASHES.length] });
  return rig.components.map((name, n) =>
    h("span", svg("svg", { width: 19, height: 8 }, sample(n)), name),
  );
}

const byMass = (molarMasses) => (fractions) => {
  const masses = fractions.map((x, n) => x * molarMasses[n]);
  const total = masses.reduce((sum, mass) => sum + mass);
  return masses.map((mass) => mass / (total || 1));
};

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
  const labels = spread(
    peaks.filter(({ share }) => x(share) - x(0) > LABEL_WIDTH),
    14,
  ).map((peak) => text("name.end", Math.round(x(peak.share)) - 12, peak.y + 4, peak.name));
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
