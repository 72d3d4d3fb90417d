// Plotly in the console's colours. It is large, so the console starts without it.

import { h } from "./dom.js";
import { zone } from "./format.js";
import { Problem } from "./service/http.js";
import { colour, themeChanges } from "./theme.js";

export const PENS = 8;
const CONFIG = { displayModeBar: false, showTips: false };
let library;

export function loadPlotly() {
  library ??= new Promise((resolve, reject) => {
    const onerror = () => {
      library = null;
      reject(new Problem("The plotting library could not be loaded."));
    };
    const onload = () => resolve(window.Plotly);
    document.head.append(h("script", { src: "/vendor/plotly.min.js", onload, onerror }));
  });
  return library;
}

/**
 * An element with `await draw(traces, layout)`. In either, a string such as "--muted" or "--pen-2"
 * is that colour of the theme. `events` maps Plotly's event names to listeners.
 */
export function plot(page, { label, height = "24rem", config, events = {} } = {}) {
  const element = h("div.plot", { role: "img", "aria-label": label, style: { height } });
  let figure, isDrawn;

  async function draw(traces, layout = {}) {
    figure = [traces, layout];
    const Plotly = await loadPlotly();
    if (page.signal.aborted) return;
    const [data, wanted] = themed(figure);
    await Plotly.react(
      element,
      data,
      { template: template(), ...wanted },
      { ...CONFIG, ...config },
    );
    if (isDrawn) return;
    isDrawn = true;
    for (const [name, listener] of Object.entries(events)) element.on(name, listener);
  }

  const sizes = new ResizeObserver(() => {
    if (isDrawn && element.offsetWidth) window.Plotly.relayout(element, { autosize: true });
  });
  sizes.observe(element);
  themeChanges.addEventListener("change", () => isDrawn && draw(...figure), {
    signal: page.signal,
  });
  page.signal.addEventListener("abort", () => {
    sizes.disconnect();
    if (isDrawn) window.Plotly.purge(element);
  });
  return Object.assign(element, { draw });
}

/** Plotly reads tags and links in its labels. This makes anyone's text stay text there. */
export function plainText(text) {
  return String(text).replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");
}

/**
 * Plotly knows no time zones. This keeps the offset that applies at `when` for a whole axis, so
 * that no hour is drawn twice when summer time ends.
 */
export function timeAxis(when) {
  const offsetMs = -new Date(when).getTimezoneOffset() * 60_000;
  return {
    zone: zone(when),
    x: (time) => new Date(+new Date(time) + offsetMs).toISOString().slice(0, -1),
    time: (x) => {
      const [year, month = 1, day = 1, hour = 0, minute = 0, second = 0] = x
        .split(/[-T :]/)
        .map(Number);
      return new Date(Date.UTC(year, month - 1, day, hour, minute) + second * 1000 - offsetMs);
    },
  };
}

/** Also a copy, since Plotly writes into what it is given. */
function themed(value) {
  if (typeof value === "string") return (value.startsWith("--") && colour(value.slice(2))) || value;
  if (Array.isArray(value)) return value.map(themed);
  if (value?.constructor !== Object) return value;
  return Object.fromEntries(Object.entries(value).map(([key, item]) => [key, themed(item)]));
}

function template() {
  const axis = { gridcolor: "--grid", linecolor: "--line", zeroline: false, automargin: true };
  const layout = {
    font: { family: getComputedStyle(document.body).fontFamily, size: 12, color: "--muted" },
    colorway: Array.from({ length: PENS }, (_, index) => `--pen-${index + 1}`),
    paper_bgcolor: "--panel",
    plot_bgcolor: "--raised",
    margin: { l: 56, r: 12, t: 12, b: 40 },
    legend: { orientation: "h", x: 0, y: 1.02, yanchor: "bottom" },
    hoverlabel: { bgcolor: "--raised", bordercolor: "--edge", font: { color: "--ink" } },
    xaxis: axis,
    yaxis: axis,
  };
  return themed({ layout });
}
