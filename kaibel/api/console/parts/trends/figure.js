// Plotly's description of a trend: strips that share a time axis, under a row of event markers.

import { symbol } from "../../toolkit/format.js";
import { latest } from "../../toolkit/service/live.js";
import { PENS, plainText } from "../../toolkit/plot.js";
import { spread } from "../svg-figure.js";
import { markers } from "./markers.js";

// In pixels.
const MARGIN = { l: 62, t: 30, b: 52 };
const [MARKER_ROW, BETWEEN, LABEL_HEIGHT, LETTER, NARROW] = [24, 10, 13, 6.2, 600];

/** The smallest axis range by unit, so that a steady value is drawn flat and not as noise. */
const LEAST_RANGE = {
  "°C": 1,
  K: 0.5,
  kPa: 1,
  "%": 5,
  kW: 0.2,
  "mol/min": 0.05,
  fraction: 0.01,
  "mol/mol": 0.005,
};

export function penOf(rig, tags, tag) {
  const dash = rig.tags[tag].role === "setpoint" ? "dash" : "solid";
  return { color: `--pen-${(tags.indexOf(tag) % PENS) + 1}`, dash, width: 1.5 };
}

/** The tags of each strip: by unit, or if `split` each alone, but a setpoint with its sensor. */
export function stripsOf(rig, tags, split) {
  const loops = [rig.loops, ...Object.values(rig.loop_sets)].flatMap(Object.values);
  const sensorOf = (tag) =>
    loops.find((l) => l.setpoint_tag === tag && tags.includes(l.sensor))?.sensor;
  const keyOf = (tag) => (split ? (sensorOf(tag) ?? tag) : rig.tags[tag].unit);
  return [...new Set(tags.map(keyOf))].map((key) => tags.filter((tag) => keyOf(tag) === key));
}

/** `lines` has `{ times, values }` by tag. Returns the arguments of a plot's `draw`. */
export function trendFigure(rig, { lines, strips, events, range, axis, size }) {
  const tags = Object.keys(lines);
  const height = size.height - MARGIN.t - MARGIN.b;
  const isNarrow = size.width < NARROW;
  const longest = Math.max(0, ...tags.map((tag) => tag.length));
  const traces = markers(events, range, axis);
  const layout = {
    margin: { ...MARGIN, r: isNarrow ? 8 : 12 + LETTER * longest, autoexpand: false },
    hovermode: "x unified",
    hoversubplots: "axis",
    hoverdistance: 8,
    legend: {
      itemclick: false,
      itemdoubleclick: false,
      y: 1,
      x: isNarrow ? -0.2 : 0,
      bgcolor: "transparent",
      font: { size: 11 },
    },
    xaxis: {
      type: "date",
      range: range.map(axis.x),
      anchor: "free",
      position: 0,
      hoverformat: "%Y-%m-%d %H:%M:%S",
      tickangle: 0,
      nticks: Math.round(size.width / 100),
      title: { text: axis.zone, standoff: 0, font: { size: 11 } },
      spikethickness: -2,
      spikecolor: "--edge",
    },
    yaxis: {
      domain: [1 - MARKER_ROW / height, 1],
      range: [-1, 1],
      visible: false,
      fixedrange: true,
    },
    annotations: [],
    shapes: [],
  };

  const pitch = (height - MARKER_ROW) / strips.length;
  strips.forEach((own, n) => {
    const [yaxis, unit] = [`y${n + 2}`, rig.tags[own[0]].unit];
    const bottom = pitch * (strips.length - 1 - n);
    const top = bottom + pitch - BETWEEN;
    const products = Object.keys(rig.products).filter((name) =>
      own.includes(rig.products[name].tag),
    );
    const limits = [...new Set(products.map((name) => latest().purity_control.limits[name]))];
    const [low, high] = extent([limits, ...own.map((tag) => lines[tag].values)], unit);
    layout[`yaxis${n + 2}`] = {
      domain: [bottom / height, top / height],
      range: [low, high],
      fixedrange: true,
      ticklabelstandoff: 3,
      ...(unit === "bool"
        ? { tickvals: [0, 1], ticktext: ["No", "Yes"] }
        : { title: { text: plainText(symbol(unit) || unit), standoff: 8, font: { size: 11 } } }),
    };
    layout.shapes.push(...limits.map((limit) => limitLine(limit, yaxis)));

    // Each line is named at its end, so that its colour need not be told from the others.
    const ends = own.map((tag) => {
      const last = lines[tag].values.findLast((value) => value !== null) ?? low;
      return { tag, y: ((high - last) / (high - low)) * (top - bottom) };
    });
    const labels = spread(ends, LABEL_HEIGHT, top - bottom - LABEL_HEIGHT / 2);
    for (const { tag, y } of labels) {
      const line = penOf(rig, tags, tag);
      layout.annotations.push(label(tag, line.color, (top - y) / height, isNarrow));
      const { times, values } = lines[tag];
      const name = plainText(tag);
      traces.push({
        name,
        x: times.map(axis.x),
        y: values,
        yaxis,
        line,
        mode: "lines",
        yhoverformat: ".5~g",
        showlegend: false,
      });
    }
  });
  return [traces, layout];
}

function extent(lists, unit) {
  if (unit === "bool") return [-0.2, 1.2];
  let [low, high] = [Infinity, -Infinity];
  for (const value of lists.flat()) {
    if (value !== null) [low, high] = [Math.min(low, value), Math.max(high, value)];
  }
  if (low > high) return [0, 1];
  const half = Math.max(1.2 * (high - low), LEAST_RANGE[unit] ?? 1e-3) / 2;
  return [(low + high) / 2 - half, (low + high) / 2 + half];
}

function label(tag, color, y, isInside) {
  return {
    text: plainText(tag),
    font: { color, size: 11, shadow: isInside ? "0 0 2px var(--raised)" : "none" },
    showarrow: false,
    ...{ xref: "paper", x: 1, yref: "paper", y, yanchor: "middle" },
    ...(isInside ? { xanchor: "right", yshift: 7 } : { xanchor: "left", xshift: 2 }),
  };
}

function limitLine(y, yref) {
  const line = { color: "--edge", width: 1, dash: "dot" };
  const words = {
    text: ` limit ${y}`,
    textposition: "start",
    yanchor: "bottom",
    font: { size: 11 },
  };
  return { type: "line", xref: "paper", x0: 0, x1: 1, yref, y0: y, y1: y, line, label: words };
}
