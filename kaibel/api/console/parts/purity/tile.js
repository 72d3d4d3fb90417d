// A product's purity, with its uncertainty, against its limit.

import { fill, h } from "../../toolkit/dom.js";
import { exact, number, sentence } from "../../toolkit/format.js";
import { badge, gauge, reading } from "../../toolkit/indicators.js";
import { markOn } from "../alarms.js";

/** Standard deviations in a 95 % interval. */
export const COVERAGE = 1.96;

/** A column that does not boil has no estimate, and that is nothing abnormal. */
export const expectsEstimate = (state) => ["total_reflux", "producing"].includes(state.plant_state);

export function purityTile(scope, name) {
  const { component, tag, sd_tag: sdTag, mass_tag: massTag } = scope.rig.products[name];
  // The purity may be shown by mass, but its limit is by mole, so the tile then has both.
  const [shownTag, shownSdTag] = massTag ? [massTag, `${massTag}_sd`] : [tag, sdTag];
  const href = `#/trends?tag=${encodeURIComponent(shownTag)}`;
  const tile = h("a.card.purity", { href, "data-product": name });

  scope.onState((state) => {
    const limit = state.purity_control.limits[name];
    // The limit is in the middle of every tile's scale, so that the four read alike.
    const min = Math.max(1 - 2 * Math.max(1 - limit, 0.001), 0);
    const purity = state.tags[tag];
    const { value, quality, display } = purity;
    const { value: shownSd, display: sdDisplay } = state.tags[shownSdTag];
    const basis = massTag || display.factor !== 1 ? ` ${display.unit}` : "";
    const sd = state.tags[sdTag].value;
    const margin = value === null || sd === null ? null : COVERAGE * sd;
    const [verdict, tone] = classify(purity, margin, limit, state.plant_state);
    const isIdle = value === null && !expectsEstimate(state);
    const band = margin !== null && [value - margin, value + margin];
    const stated = `limit ${exact(limit, display)}${basis}`;
    const ends = massTag
      ? [`${number(value, display)}${basis}, ${stated}`]
      : [exact(min, display), stated, exact(1, display)];
    tile.dataset.tone = tone;
    tile.title = purity.reason;
    fill(
      tile,
      h("div.name", h("b", name), h("span", component)),
      h("div.verdict.row", markOn(state, tag), badge(verdict, tone)),
      h(
        "div.amount",
        isIdle ? reading({ value: null }) : reading(state.tags[shownTag]),
        quality === "good" &&
          h("span.margin", `± ${number(COVERAGE * shownSd, sdDisplay)}`, h("span.unit", "(95 %)")),
      ),
      gauge({ min, max: 1, value, quality, band, target: limit, zones: [[0, limit]] }),
      quality === "good" || !state.fresh
        ? h(
            "div.ends",
            ends.map((text) => h("span", text)),
          )
        : h("div.ends", h("span.why", sentence(purity.reason || quality))),
    );
  });
  return tile;
}

function classify({ value, quality }, margin, limit, plantState) {
  if (quality === "stale") return ["Unknown", "doubt"];
  if (plantState !== "producing") return ["Not producing", "normal"];
  if (quality !== "good") return [value === null ? "No estimate" : "Unknown", "doubt"];
  if (value < limit) return ["Off spec", "medium"];
  return [value - margin < limit ? "Likely on spec" : "On spec", "normal"];
}
