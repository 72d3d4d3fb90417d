// A product's estimated purity over the last hour, and purity control's prediction.

import { card, displayOf, plainText, plot, timeAxis, toShown } from "../../toolkit.js";

// The labels are in whole minutes, so a shorter span or more ticks would repeat one.
const LEAST_SPAN_MS = 10 * 60_000;
const MOST_TICKS = 7;
const LEAST_RANGE = 0.002;

export function forecast(page, name) {
  const { component, tag } = page.rig.products[name];
  const unit = displayOf(tag);
  const chart = plot(page, { label: `Purity of ${name}, past and predicted`, height: "13rem" });

  function draw(series, { limits, advice, period_s: period }) {
    const axis = timeAxis(page.now());
    const { times_ms: times, values } = series[tag];
    const line = (label, x, y, style) => ({
      name: label,
      mode: "lines",
      x: x.map(axis.x),
      y: y.map((value) => toShown(value, unit)),
      line: style,
    });
    const traces = [line("Estimate", times, values, { color: "--ink", width: 1.5 })];
    const ends = [Math.min(times[0] ?? Infinity, page.now() - LEAST_SPAN_MS), +page.now()];
    if (advice) {
      const ahead = advice.predicted[name].map(
        (_, n) => Date.parse(advice.time) + (n + 1) * period * 1000,
      );
      ends[1] = ahead.at(-1);
      const aimed = advice.aimed[name];
      traces.push(
        line("Predicted", ahead, advice.predicted[name], {
          color: "--accent",
          width: 2,
          dash: "dot",
        }),
        line("Aim", ends, [aimed, aimed], { color: "--muted", width: 1 }),
      );
    }
    const limit = limits[name];
    traces.push(
      line("Limit", ends, [limit, limit], { color: "--muted", width: 1.5, dash: "dash" }),
    );
    const known = traces.flatMap(({ y }) => y).filter((value) => value !== null);
    const [low, high] = [Math.min(...known), Math.max(...known)];
    const margin = Math.max(0.06 * (high - low), (LEAST_RANGE * unit.factor - (high - low)) / 2);
    return chart.draw(traces, {
      xaxis: { type: "date", tickformat: "%H:%M", range: ends.map(axis.x), nticks: MOST_TICKS },
      yaxis: {
        tickformat: unit.factor === 1 ? ".4f" : ".2f",
        range: [low - margin, high + margin],
        title: { text: plainText(unit.unit), standoff: 6, font: { size: 11 } },
      },
      hovermode: "x",
    });
  }

  return Object.assign(card(`${name}: ${component}`, chart), { draw });
}
