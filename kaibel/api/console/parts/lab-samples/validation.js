// The estimate against lab samples: scores, a parity plot and residuals.

import { h, plainText, plot, table, timeAxis } from "../../toolkit.js";

const METHOD =
  "Each sample is compared with the estimate recorded when it was drawn, before it was used. " +
  "Bars are 95 % intervals, and a cross marks a sample outside its interval.";
const PERCENT = new Intl.NumberFormat("en", { style: "percent" });

/** An element with `await update(answer)`, for what /api/samples gives. */
export function validation(page) {
  const scores = table({
    empty: "No sample of a product has been drawn while there was a good estimate.",
    key: (score) => score.product,
    columns: [
      { title: "Product", cell: ({ product }) => h("b", product) },
      { title: "RMS error", class: "numeric", cell: ({ rms }) => rms.toFixed(4) },
      { title: "Bias", class: "numeric", cell: ({ bias }) => bias.toFixed(4) },
      {
        title: "Within the interval",
        class: "numeric",
        cell: ({ held, samples }) => `${held} of ${samples} (${PERCENT.format(held / samples)})`,
      },
    ],
  });
  const parity = plot(page, { label: "Parity plot", height: "20rem" });
  const residuals = plot(page, { label: "Residuals", height: "20rem" });
  const plots = h("div", { hidden: true }, h("div.columns", parity, residuals), h("p.muted", METHOD));
  let shown;

  async function update(answer) {
    scores.update(answer.scores);
    const compared = answer.samples.filter(({ purity }) => purity);
    plots.hidden = !compared.length;
    if (plots.hidden || shown === JSON.stringify(compared)) return;
    shown = JSON.stringify(compared);

    const traces = (x, y) =>
      Object.keys(page.rig.products).map((product, index) =>
        points(product, `--pen-${index + 1}`, compared, x, y),
      );
    const values = compared.flatMap(({ purity }) => [purity.measured, purity.estimated]);
    const [low, high] = [Math.min(...values), Math.max(...values)];
    const dotted = { type: "line", line: { color: "--muted", dash: "dot", width: 1 } };
    await parity.draw(
      traces(
        ({ purity }) => purity.measured,
        ({ purity }) => purity.estimated,
      ),
      {
        xaxis: { title: { text: "Analysis, mol/mol" } },
        yaxis: { title: { text: "Estimate, mol/mol" } },
        shapes: [{ ...dotted, x0: low, y0: low, x1: high, y1: high }],
      },
    );
    const axis = timeAxis(compared[0].drawn);
    await residuals.draw(
      traces(
        ({ drawn }) => axis.x(drawn),
        ({ purity }) => purity.estimated - purity.measured,
      ),
      {
        xaxis: { type: "date", title: { text: `Drawn, ${axis.zone}` } },
        yaxis: { title: { text: "Estimate minus analysis" } },
        shapes: [{ ...dotted, xref: "paper", x0: 0, x1: 1, y0: 0, y1: 0 }],
      },
    );
  }
  return Object.assign(h("div.stack", scores, plots), { update });
}

function points(product, color, samples, x, y) {
  const own = samples.filter(({ stream }) => stream === product);
  return {
    name: product,
    mode: "markers",
    showlegend: true,
    x: own.map(x),
    y: own.map(y),
    text: own.map(({ label }) => plainText(label)),
    marker: { color, size: 8, symbol: own.map(({ purity }) => (purity.held ? "circle" : "x")) },
    error_y: { array: own.map(({ purity }) => purity.half_width), color, thickness: 1, width: 2 },
  };
}
