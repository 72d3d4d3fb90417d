// Trends of any tags, live or from the history.

import { recorded, upToNow } from "../parts/trends/series.js";
import { leastHeightOf, stripsOf, trendFigure } from "../parts/trends/figure.js";
import { tagChooser } from "../parts/trends/tag-chooser.js";
import { rangeOf, remember, SPANS_S, tidy, viewOf } from "../parts/trends/view.js";
import {
  ask,
  button,
  download,
  field,
  fill,
  format,
  h,
  plot,
  Problem,
  timeAxis,
} from "../toolkit.js";
import { loadPlotly } from "../toolkit/plot.js";

const POINTS = 1600;
const MOST_EVENTS = 1000;
const TICK_MS = 1000;
const RELOAD_MS = 5000;

export default {
  title: "Trends",
  order: 30,
  icon: "M4 4v16h16M7 15l4-5 3 3 6-7",
  render(page) {
    let view = viewOf(page);
    let loaded = {};
    let axis, drawnEnd;
    const beforeZooms = [];
    let isHeld = false;
    const caption = h("p.muted", { role: "status" }, "Loading…");
    const chart = plot(page, {
      label: "Trend",
      height: null,
      config: { doubleClick: false, showAxisRangeEntryBoxes: false },
      events: { plotly_relayout: zoomed, plotly_doubleclick: () => change(beforeZooms.pop()) },
    });
    // Drawing again would take away the box that is being dragged.
    chart.addEventListener("pointerdown", () => (isHeld = true));
    for (const name of ["pointerup", "pointercancel"]) {
      addEventListener(name, () => (isHeld = false), { signal: page.signal });
    }

    addEventListener("resize", () => (drawnEnd = 0), { signal: page.signal });

    const tools = timeTools(page, () => view, change);
    const refresh = page.every(TICK_MS, async () => {
      const wanted = view;
      const isNew = loaded.view !== wanted;
      const [start, end] = rangeOf(page, wanted);
      const hasMoved = Math.abs(Math.min(end, page.now()) - drawnEnd) >= (end - start) / POINTS;
      if (!isNew && (!hasMoved || isHeld)) return;
      if (isNew || performance.now() - loaded.at > RELOAD_MS) {
        loaded = { view: wanted, ...(await load(page, wanted.tags, start, end)) };
      }
      if (wanted === view && (isNew || !isHeld)) await draw(start, end);
    });

    async function draw(start, end) {
      const line = (tag) => upToNow(loaded.series, tag, start, end);
      const lines = Object.fromEntries(view.tags.map((tag) => [tag, line(tag)]));
      const strips = stripsOf(page.rig, view.tags, view.split);
      chart.style.minHeight = `max(${leastHeightOf(strips)}px, 24rem)`;
      axis = timeAxis(end);
      const [size, range] = [chart.getBoundingClientRect(), [start, end]];
      await chart.draw(
        ...trendFigure(page.rig, { lines, strips, events: loaded.events, range, axis, size }),
      );
      drawnEnd = Math.min(end, page.now());
      const isEmpty = Object.values(lines).every(({ values }) => values.every((v) => v === null));
      fill(caption, describe(loaded, isEmpty));
    }

    function change(changes) {
      view = tidy({ ...view, ...changes });
      remember(page, view);
      tools.update();
      refresh();
    }

    function zoomed(event) {
      const edges = [event["xaxis.range[0]"], event["xaxis.range[1]"]];
      if (edges.every((edge) => edge === undefined)) return;
      const [start, end] = edges.map((edge, n) => +axis.time(edge ?? chart.layout.xaxis.range[n]));
      beforeZooms.push({ span_s: view.span_s, end: view.end });
      change({ span_s: (end - start) / 1000, end });
    }

    const save = (suffix) => () => {
      const [start, end] = rangeOf(page, view).map((time) => new Date(time));
      const name = `kaibel-${format.localInput(start).replaceAll(":", "")}.${suffix}`;
      const query = { tag: view.tags, start, end, format: suffix, units: "display" };
      return download("/api/history/export", query, name);
    };
    const exports = h(
      "div.row",
      button("Export CSV", save("csv")),
      button("Parquet", save("parquet")),
    );
    return h(
      "div.trends",
      h("section.card", h("div.card-head", tools, exports), chart, caption),
      tagChooser(
        page,
        () => view.tags,
        (tags) => change({ tags }),
      ),
    );
  },
};

async function load(page, tags, start, end) {
  const span = { start: new Date(start), end: new Date(end), limit: MOST_EVENTS };
  const [trend, trail] = await Promise.all([
    tags.length ? recorded(page, tags, start, end, POINTS) : { series: {} },
    // Purity control moves once a minute, which would bury every other marker.
    page.get("/api/history/events", {
      ...span,
      kind: page.rig.event_kinds.filter((kind) => kind !== "move"),
    }),
    loadPlotly(),
  ]);
  return { ...trend, ...trail, at: performance.now() };
}

function describe({ step_s: step, cursor }, isEmpty) {
  if (isEmpty) return "Nothing was recorded for these tags in this span.";
  return [
    step ? `The trend shows the minimum and maximum of every ${format.duration(step)}.` : "The trend shows every scan.",
    "A gap means that there were no good data.",
    cursor !== null && `Only the last ${MOST_EVENTS} events are marked.`,
    "Drag to zoom, and double-click to go back.",
  ]
    .filter(Boolean)
    .join(" ");
}

function timeTools(page, current, change) {
  // A view that reaches the present follows it.
  const move = (span, end) => change({ span_s: span, end: end >= page.now() ? null : end });
  const shift = (share) => () => {
    const [start, end] = rangeOf(page, current());
    move(current().span_s, end + share * (end - start));
  };
  const zoom = (factor) => () => {
    const { span_s: span, end } = current();
    move(span * factor, end === null ? Infinity : end + 500 * span * (factor - 1));
  };
  const tool = (sign, label, task) => button(sign, task, { "aria-label": label, title: label });

  function chooseDates() {
    const [start, end] = rangeOf(page, current());
    return ask({
      title: "Show a span of time",
      role: null,
      verb: "Show",
      fields: [
        field("from", "From", { type: "time", value: start }),
        field("to", "To", { type: "time", value: end }),
      ],
      submit({ from, to }) {
        if (!(from < to)) throw new Problem("The start must be before the end.");
        change({ span_s: (to - from) / 1000, end: +to });
      },
    });
  }

  const spans = SPANS_S.map((span) =>
    button(format.duration(span), () => change({ span_s: span })),
  );
  const live = button("Live", () => change({ end: current().end === null ? +page.now() : null }));
  const split = button("Split", () => change({ split: !current().split }), {
    title: "A strip for each tag",
  });
  const element = h(
    "div.row",
    h("div.segments", { role: "group", "aria-label": "Span" }, spans),
    h(
      "div.segments",
      tool("‹", "Earlier", shift(-0.5)),
      tool("›", "Later", shift(0.5)),
      tool("+", "Zoom in", zoom(0.5)),
      tool("−", "Zoom out", zoom(2)),
    ),
    live,
    button("Dates…", chooseDates),
    split,
  );
  function update() {
    spans.forEach((each, n) => each.setAttribute("aria-pressed", SPANS_S[n] === current().span_s));
    live.setAttribute("aria-pressed", current().end === null);
    split.setAttribute("aria-pressed", current().split);
  }
  update();
  return Object.assign(element, { update });
}
