// The Vmin diagram, drawn as boil-up rather than top vapour, since that is what the heater sets.

import { format } from "../toolkit.js";

/** `[traces, layout]` for an answer of /api/design/vmin. */
export function vminFigure({ boilup, boilup_sd: sd, minimum: { feed, diagram } }) {
  const feedVapour = (1 - feed.q) * feed.flow;
  const lower = (points) => points.map(([x, y]) => [x, y == null ? null : y - feedVapour]);
  const trace = (name, points, color, more) => ({
    name,
    x: points.map(([x]) => x),
    y: points.map(([, y]) => y),
    mode: "lines",
    line: { color },
    hovertemplate: "%{y:.3f} mol/min",
    ...more,
  });
  const label = (value) => format.number(value, "", 2);
  const font = { color: "--ink" };

  const outline = lower(diagram.outline);
  const [top, bottom] = lower(diagram.kaibel_peaks);
  const kaibel = [outline[0], top, lower(diagram.peaks)[1], bottom, outline.at(-1)];
  const inner = lower(diagram.lines.flatMap((path) => [...path, [null, null]]));
  const across = (y) => [0, feed.flow].map((x) => [x, y]);
  const traces = [
    trace("", inner, "--line", { showlegend: false, hoverinfo: "skip", hovertemplate: null }),
    trace("Single splits", outline, "--pen-8"),
    trace("Kaibel column", kaibel, "--pen-2", {
      mode: "lines+text",
      text: ["", `Top ${label(top[1])}`, "", `Bottom ${label(bottom[1])}`, ""],
      textposition: "top center",
      textfont: font,
    }),
    trace("Boil-up now", across(boilup), "--ink", { line: { color: "--ink", dash: "dash" } }),
  ];
  const band = { type: "rect", xref: "paper", x0: 0, x1: 1, y0: boilup - sd, y1: boilup + sd };
  const now = { xref: "paper", x: 1, xanchor: "right", y: boilup + sd, yanchor: "bottom" };
  const highest = Math.max(boilup + sd, top[1], bottom[1]);
  const layout = {
    xaxis: { title: { text: "Net flow to the top, mol/min" }, range: [0, feed.flow] },
    yaxis: {
      title: { text: "Boil-up, mol/min" },
      range: [0, 1.15 * highest],
      ticklabelstandoff: 6,
    },
    shapes: [{ ...band, fillcolor: "--ink", opacity: 0.08, line: { width: 0 } }],
    annotations: [{ ...now, text: `Now ${label(boilup)}`, showarrow: false, font }],
    dragmode: false,
  };
  return [traces, layout];
}
