// A product's estimated purity over the last hour, and purity control's prediction.

import { card, plot, timeAxis } from "../../toolkit.js";

export function forecast(page, name) {
  const { component, tag } = page.rig.products[name];
  const chart = plot(page, { label: `Purity of ${name}, past and predicted`, height: "13rem" });

  function draw(series, { limits, advice, period_s: period }) {
    const axis = timeAxis(page.now());
    const { times_ms: times, values } = series[tag];
    const line = (label, x, y, style) => ({
      name: label,
      mode: "lines",
      x: x.map(axis.x),
      y,
      line: style,
    });
    const traces = [line("Estimate", times, values, { color: "--ink", width: 1.5 })];
    const ends = [times[0] ?? +page.now(), +page.now()];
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
    return chart.draw(traces, {
      xaxis: { type: "date", tickformat: "%H:%M" },
      yaxis: { tickformat: ".4f" },
      hovermode: "x",
    });
  }

  return Object.assign(card(`${name}: ${component}`, chart), { draw });
}
