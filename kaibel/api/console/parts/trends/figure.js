// Plotly's description of a trend: strips that share a time axis, under a row of event markers.

import { exact } from "../../toolkit/format.js";
import { latest } from "../../toolkit/service/live.js";
import { PENS, plainText } from "../../toolkit/plot.js";
import { displayOf, toShown } from "../../toolkit/units.js";
import { shortened, spread, widest } from "../svg-figure.js";
import { markers } from "./markers.js";

// In pixels.
const MARGIN = { l: 62, t: 30, b: 52 };
const [MARKER_ROW, BETWEEN, LABEL_HEIGHT, LABEL_PX, NARROW] = [24, 14, 14, 11, 600];
const LEAST_STRIP = 72;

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
  "g/g": 0.005,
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
  const keyOf = (tag) => (split ? (sensorOf(tag) ?? tag) : rig.tags[tag].display.unit);
  return [...new Set(tags.map(keyOf))].map((key) => tags.filter((tag) => keyOf(tag) === key));
}

/** The height in pixels at which every strip has room for its labels. */
export function leastHeightOf(strips) {
  const labels = Math.max(0, ...strips.map((own) => own.length));
  const pitch = Math.max(LEAST_STRIP, labels * LABEL_HEIGHT + BETWEEN);
  return MARGIN.t + MARGIN.b + MARKER_ROW + pitch * strips.length;
}

/** `lines` has `{ times, values }` by tag. Returns the arguments of a plot's `draw`. */
export function trendFigure(rig, { lines, strips, events, range, axis, size }) {
  const tags = Object.keys(lines);
  const height = size.height - MARGIN.t - MARGIN.b;
  const isNarrow = size.width < NARROW;
  const right = isNarrow ? 8 : 12 + widest(tags.map(shortened), LABEL_PX);
  const traces = markers(events, range, axis);
  const layout = {
    margin: { ...MARGIN, r: right, autoexpand: false },
    hovermode: "x unified",
    hoversubplots: "axis",
    hoverdistance: 8,
    legend: {
      itemclick: false,
      itemdoubleclick: false,
      y: 1,
      x: 0,
      xref: isNarrow ? "container" : "paper",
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
    const [yaxis, unit] = [`y${n + 2}`, displayOf(own[0])];
    const bottom = pitch * (strips.length - 1 - n);
    const top = bottom + pitch - BETWEEN;
    const products = Object.keys(rig.products).filter((name) =>
      own.includes(rig.products[name].tag),
    );
    const limits = [...new Set(products.map((name) => latest().purity_control.limits[name]))];
    const shown = Object.fromEntries(
      own.map((tag) => [tag, lines[tag].values.map((value) => toShown(value, displayOf(tag)))]),
    );
    const levels = limits.map((limit) => Number(exact(limit, unit)));
    const [low, high] = extent([levels, ...Object.values(shown)], unit);
    layout[`yaxis${n + 2}`] = {
      domain: [bottom / height, top / height],
      range: [low, high],
      fixedrange: true,
      ticklabelstandoff: 3,
      ...(unit.stored === "bool"
        ? { tickvals: [0, 1], ticktext: ["No", "Yes"] }
        : { title: { text: plainText(unit.unit), standoff: 8, font: { size: 11 } } }),
    };
    // Of limits that lie closer than their labels allow, the highest is named.
    const gap = (LABEL_HEIGHT * (high - low)) / (top - bottom);
    const isCrowded = (level) => levels.some((other) => level < other && other < level + gap);
    layout.shapes.push(...levels.map((level) => limitLine(level, yaxis, !isCrowded(level))));

    // Each line is named at its end, so that its colour need not be told from the others.
    const ends = own.map((tag) => {
      const last = shown[tag].findLast((value) => value !== null) ?? low;
      return { tag, y: ((high - last) / (high - low)) * (top - bottom) };
    });
    const labels = spread(ends, LABEL_HEIGHT, top - bottom - LABEL_HEIGHT / 2);
    for (const { tag, y } of labels) {
      const line = penOf(rig, tags, tag);
      layout.annotations.push(label(tag, line.color, (top - y) / height, isNarrow));
      const name = plainText(tag);
      traces.push({
        name,
        x: lines[tag].times.map(axis.x),
        y: shown[tag],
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

function extent(lists, { stored, factor }) {
  if (stored === "bool") return [-0.2, 1.2];
  let [low, high] = [Infinity, -Infinity];
  for (const value of lists.flat()) {
    if (value !== null) [low, high] = [Math.min(low, value), Math.max(high, value)];
  }
  if (low > high) return [0, 1];
  const least = LEAST_RANGE[stored] * factor || Math.max(Math.abs(high) / 100, 1e-3);
  const half = Math.max(1.2 * (high - low), least) / 2;
  return [(low + high) / 2 - half, (low + high) / 2 + half];
}

function label(tag, color, y, isInside) {
  return {
    text: plainText(shortened(tag)),
    font: { color, size: LABEL_PX, shadow: isInside ? "0 0 2px var(--raised)" : "none" },
    showarrow: false,
    ...{ xref: "paper", x: 1, yref: "paper", y, yanchor: "middle" },
    ...(isInside ? { xanchor: "right", yshift: 7 } : { xanchor: "left", xshift: 2 }),
  };
}

function limitLine(y, yref, isNamed) {
  const line = { color: "--edge", width: 1, dash: "dot" };
  const words = {
    text: isNamed ? ` limit ${y}` : "",
    textposition: "start",
    yanchor: "bottom",
    font: { size: 11 },
  };
  return { type: "line", xref: "paper", x0: 0, x1: 1, yref, y0: y, y1: y, line, label: words };
}
