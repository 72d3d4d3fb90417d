// Lab samples: their entry, and their comparison with the estimate.

import { entryForm, importFile, summaryBox } from "../parts/lab-samples/entry.js";
import { validation } from "../parts/lab-samples/validation.js";
import {
  action,
  ask,
  badge,
  button,
  can,
  card,
  command,
  download,
  field,
  format,
  h,
  table,
} from "../toolkit.js";

const REFRESH_MS = 5000;
const LISTED = 100;
const SPANS_H = [
  [24, "Last day"],
  [168, "Last week"],
  ["", "All"],
];
const STATUSES = {
  stored: ["Stored"],
  used: ["Used"],
  unused: ["Not used"],
  outlier: ["Outlier", "medium"],
  withdrawn: ["Withdrawn"],
};

export default {
  title: "Samples",
  order: 45,
  icon: "M8 3h8M9.5 3v15a2.5 2.5 0 0 0 5 0V3M9.5 12h5",
  render(page) {
    const span = field("span", "Drawn", { options: SPANS_H, value: "" });
    const query = () => {
      const hours = Number(span.control.value);
      return { start: hours ? new Date(page.now() - hours * 3_600_000) : null };
    };
    const [checks, list] = [validation(page), sampleTable(() => refresh())];
    const more = h("p.muted", { hidden: true }, `These are the newest ${LISTED}.`);
    const refresh = page.every(REFRESH_MS, async () => {
      const found = await page.get("/api/samples", { ...query(), limit: LISTED });
      list.update(found.samples);
      more.hidden = !found.more;
      await checks.update(found);
    });
    span.control.addEventListener("input", refresh);

    const summary = summaryBox();
    const imported = (lines) => {
      summary.show(lines);
      refresh();
    };
    const save = (label, path) => button(label, () => download(path, query()));
    return [
      can("operator") &&
        card(
          ["Enter a sample", action("Import a file", () => importFile(page, imported))],
          entryForm(page, refresh),
          summary,
        ),
      card(
        ["Estimate against analysis", save("Report", "/api/samples/report")],
        h("div.filters", span),
        checks,
      ),
      card(["Samples", save("Export CSV", "/api/samples/export")], list, more),
    ];
  },
};

function sampleTable(changed) {
  async function withdraw(sample) {
    await ask({
      title: `Withdraw this sample of ${sample.stream}?`,
      text: "It stays in the history, and the estimate is made again without it.",
      verb: "Withdraw",
      fields: field("reason", "Reason", { maxlength: 2000 }),
      submit: (body) => command("POST", `/api/samples/${sample.id}/withdraw`, body),
    });
    changed();
  }
  const result = ({ fractions, label, reason }) => [
    Object.entries(fractions)
      .map(([name, value]) => `${name} ${value.toFixed(4)}`)
      .join(", "),
    (label || reason) && h("div.muted", [label, reason].filter(Boolean).join(" · ")),
  ];
  const estimate = ({ purity }) =>
    purity && `${purity.estimated.toFixed(4)} ± ${purity.half_width.toFixed(4)}`;
  return table({
    stacked: true,
    empty: "No samples were drawn in this span.",
    key: (sample) => sample.id,
    columns: [
      {
        title: "Drawn",
        class: "tight",
        cell: ({ drawn }) => [format.dateTime(drawn), h("span.unit", format.zone(drawn))],
      },
      { title: "Stream", class: "tight", cell: ({ stream }) => h("b", stream) },
      { title: "Mole fractions", class: "prose", cell: result },
      { title: "Estimated purity", class: "tight", cell: estimate },
      { title: "Status", class: "tight", cell: ({ status }) => badge(...STATUSES[status]) },
      {
        title: "",
        class: "tight",
        cell: (sample) =>
          sample.status !== "withdrawn" && action("Withdraw", () => withdraw(sample)),
      },
    ],
  });
}
