// The ways of showing a live value. None relies on colour alone.

import { h } from "./dom.js";
import { number, symbol } from "./format.js";

/** A tag of the state, `{ value, unit, quality, reason }`. What is not good says so. */
export function reading({ value, unit: stored, display: unit = stored, quality = "good", reason }) {
  return h(
    "span.reading",
    { "data-quality": quality, title: reason || null },
    h("span.value", number(value, unit)),
    quality === "good" ? symbol(unit) && h("span.unit", symbol(unit)) : h("span.quality", quality),
  );
}

/** A word of status. `tone` is normal, strong, doubt, or an alarm's priority. */
export function badge(text, tone = "normal") {
  return h("span.badge", { "data-tone": tone }, text);
}

/**
 * A pointer on a scale. `zones` are `[from, to]` to keep out of, `band` is the value's
 * uncertainty, and `target` its setpoint.
 */
export function gauge({ min, max, value, quality = "good", target, band, zones = [] }) {
  const share = (x) => Math.min(Math.max((x - min) / (max - min), 0), 1);
  const percent = (part) => `${(100 * part).toFixed(1)}%`;
  const at = (x) => ({ style: { left: percent(share(x)) } });
  const over = ([from, to]) => ({
    style: { left: percent(share(from)), width: percent(share(to) - share(from)) },
  });
  return h(
    "span.gauge",
    { "aria-hidden": true, "data-quality": quality },
    zones.map((zone) => h("span.zone", over(zone))),
    band && h("span.band", over(band)),
    target != null && h("span.target", at(target)),
    value != null && h("span.pointer", at(value)),
  );
}
