// A loop at a glance, as the overview and the faceplate both show it.

import { badge, gauge, reading } from "../../toolkit/indicators.js";
import { largeError, unitOf } from "./commands.js";

export function measured(loop) {
  return reading({ value: loop.measurement, unit: unitOf(loop), quality: loop.quality });
}

/** The setpoint is in the middle, and a large error is in the dark ends. */
export function errorGauge(loop) {
  const { setpoint: target, measurement: value, quality } = loop;
  const large = largeError(loop);
  const zones = [
    [-Infinity, target - large],
    [target + large, Infinity],
  ];
  return gauge({
    min: target - 1.5 * large,
    max: target + 1.5 * large,
    value,
    quality,
    target,
    zones,
  });
}

/** Badges for a loop's abnormal conditions. */
export function remarks(loop) {
  const isAtLimit = loop.output <= loop.output_min || loop.output >= loop.output_max;
  return [
    loop.holding && badge("Holding", "doubt"),
    loop.on_spare && badge("On spare", "strong"),
    loop.mode === "auto" && isAtLimit && badge("At limit", "strong"),
  ].filter(Boolean);
}

export function modeBadge(loop) {
  if (loop.mode === "external") return badge("External", "strong");
  return loop.mode === "auto" ? badge("Auto") : badge("Manual", "strong");
}
