// The overview: the purities, the column with its profiles, and the loops.

import { markOn, zonesOf } from "../parts/alarms.js";
import { columnDrawing, hasLongTags } from "../parts/column/drawing.js";
import { leastHeight, shellsOf } from "../parts/column/layout.js";
import { componentKeys, compositionProfile } from "../parts/column/composition-profile.js";
import { allOutputs } from "../parts/loops/commands.js";
import { faceplateDrawer } from "../parts/loops/faceplate-drawer.js";
import { errorGauge, measured, modeBadge, remarks } from "../parts/loops/status.js";
import { purityTile } from "../parts/purity/tile.js";
import { temperatureProfile } from "../parts/column/temperature-profile.js";
import { card, facts, fill, gauge, h, reading } from "../toolkit.js";

export default {
  title: "Overview",
  order: 10,
  icon: "M9 6a3 3 0 0 1 6 0v12a3 3 0 0 1-6 0zM4 12h5M15 6h5M15 12h5M15 18h5",
  render(page) {
    const drawer = faceplateDrawer(page);
    const products = Object.keys(page.rig.products);
    const { temperature, molar_masses: byMass } = page.rig;
    const hasSide = shellsOf(page.rig).length > 1;
    const key = (classes, text) => h(`span.key.${classes}`, text);
    const panel = (title, keys, drawing) =>
      h("section.panel", { "aria-label": title }, h("h2", title), h("p.keys", keys), drawing);
    const overview = h(
      "div.overview",
      { class: hasLongTags(page.rig) && "wide" },
      h(
        "section.purities",
        { "aria-label": "Purities" },
        products.map((p) => purityTile(page, p)),
      ),
      h(
        "div.card.process",
        panel(
          "Column",
          [key("boxed", "controlled by a loop"), h("span", `temperatures in ${temperature.unit}`)],
          columnDrawing(page, drawer.open),
        ),
        panel(
          "Temperature",
          [key("dot", "main"), hasSide && key("ring", "side shell"), key("wide", "reference")],
          temperatureProfile(page),
        ),
        panel(
          byMass ? "Mass fractions, estimated" : "Composition, estimated",
          componentKeys(page.rig),
          compositionProfile(page),
        ),
      ),
      h(
        "div.beside",
        supplies(page, drawer.open),
        loops(page, drawer.open),
        ownOutputs(page, drawer.open),
        others(page),
      ),
    );
    overview.style.setProperty("--least-height", `${leastHeight(page.rig)}px`);
    return [overview, drawer];
  },
};

function liveLine(page, element, tag, scale) {
  const { description, unit } = page.rig.tags[tag];
  page.onState((state) =>
    fill(
      element,
      h("span.row", { title: tag }, description, markOn(state, tag)),
      reading(state.tags[tag]),
      unit !== "bool" && gauge({ ...state.tags[tag], ...scale, zones: zonesOf(tag) }),
    ),
  );
  return element;
}

/** A line for each of these outputs that is no funnel and is not always in a loop. */
function outputLines(page, outputs, open) {
  return Object.entries(outputs)
    .filter(([tag, { is_funnel: isFunnel }]) => !isFunnel && !(tag in page.rig.loops))
    .map(([tag, { min, max, operating_point: target }]) =>
      liveLine(page, h("button.line", { onclick: () => open(tag) }), tag, { min, max, target }),
    );
}

function supplies(page, open) {
  const { actuators, sensors } = page.rig;
  const levels = Object.keys(sensors)
    .filter((tag) => sensors[tag].kind === "level")
    .map((tag) =>
      liveLine(page, h("a.line", { href: `#/trends?tag=${tag}` }), tag, { min: 0, max: 100 }),
    );
  const title = levels.length ? "Heat, feed and level" : "Heat and feed";
  return card(title, h("div.lines", outputLines(page, actuators, open), levels));
}

function ownOutputs(page, open) {
  const lines = outputLines(page, page.rig.outputs, open);
  return lines.length > 0 && card("Other outputs", h("div.lines", lines));
}

function loops(page, open) {
  const list = h("div.lines");
  const lines = new Map();
  page.onState((state) => {
    const names = Object.keys(allOutputs()).filter((name) => name in state.loops);
    for (const name of names) {
      const loop = state.loops[name];
      if (!lines.has(name)) lines.set(name, h("button.line", { onclick: () => open(name) }));
      const [remark] = remarks(loop);
      fill(
        lines.get(name),
        h(
          "span.row",
          { title: page.rig.tags[name].description },
          name,
          h("span.muted", loop.sensor),
          markOn(state, name),
          remark ?? (loop.mode !== "auto" && modeBadge(loop)),
        ),
        measured(loop),
        errorGauge(loop),
      );
    }
    const wanted = names.map((name) => lines.get(name));
    const isSame =
      wanted.length === list.children.length && wanted.every((line) => line.parentNode);
    if (!isSame) list.replaceChildren(...wanted);
  });
  return card("Loops", list);
}

function others(page) {
  const { sensors, tags } = page.rig;
  const isOther = (tag) => tag in sensors && !["temperature", "level"].includes(sensors[tag].kind);
  const names = Object.keys(tags).filter((tag) => isOther(tag) || tags[tag].role === "computed");
  const hasOwn = names.some((tag) => (sensors[tag]?.kind ?? "other") === "other");
  const list = h("div");
  page.onState((state) =>
    fill(
      list,
      facts(
        names.map((tag) => [
          h("a.plain", { href: `#/trends?tag=${tag}`, title: tag }, tags[tag].description),
          h("span.row.end", markOn(state, tag), reading(state.tags[tag])),
        ]),
      ),
    ),
  );
  return names.length > 0 && card(hasOwn ? "Other readings" : "Surroundings", list);
}
