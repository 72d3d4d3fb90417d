// The forms that enter one lab sample, or a file of them.

import { ask, command, field, form, get, h, notify, Problem } from "../../toolkit.js";

const MAX_FILE_KB = 180; // in base64 it must fit a request
const UNITS = [
  ["mole percent", "mol %"],
  ["mole fraction", "mole fraction"],
  ["mass percent", "mass %"],
  ["mass fraction", "mass fraction"],
];

export function entryForm(page, added) {
  const { components, products } = page.rig;
  // No default: a result comes long after its sample, and "now" would pass unnoticed.
  const drawn = field("drawn", "Drawn at", { type: "time" });
  const shares = components.map((name, index) =>
    field(`share${index}`, name, { type: "number", optional: true }),
  );
  const label = field("label", "Label", { optional: true, maxlength: 200 });
  return form({
    verb: "Add sample",
    fields: [
      h(
        "div.filters",
        drawn,
        field("stream", "Stream", { options: [...Object.keys(products), "feed"] }),
        field("unit", "Unit", { options: UNITS }),
        label,
      ),
      h("div.filters", shares),
    ],
    async submit(typed) {
      const [basis, scale] = typed.unit.split(" ");
      const pairs = components.map((name, index) => [name, typed[`share${index}`]]);
      const answer = await command("POST", "/api/samples", {
        drawn: typed.drawn,
        stream: typed.stream,
        values: Object.fromEntries(pairs.filter(([, value]) => value !== null)),
        basis,
        scale,
        label: typed.label ?? "",
      });
      notify(answer.added ? `Added the sample of ${typed.stream}.` : "It was there already.");
      for (const { control } of [...shares, label]) control.value = "";
      added();
    },
  });
}

/** `added` is given the lines that say what was understood of the file. */
export async function importFile(page, added) {
  const choice = (name, label, options, unset = "As the file says") =>
    field(name, label, { optional: true, options: [["", unset], ...options] });
  const text = (name, label, more) => field(name, label, { optional: true, ...more });
  const zone = text("timezone", "Time zone", {
    value: Intl.DateTimeFormat().resolvedOptions().timeZone,
  });
  const layouts = await get("/api/samples/layouts");
  const layout = layouts.length > 0 && choice("layout", "Saved layout", layouts, "None");
  // The browser's zone would take the place of the layout's.
  if (layout) layout.control.addEventListener("input", () => (zone.control.value = ""));

  const preview = summaryBox();
  let onlyCheck = false;
  const check = ({ target }) => {
    onlyCheck = true;
    target.form.requestSubmit();
    onlyCheck = false;
  };
  await ask({
    title: "Import GC results",
    text: "A table as CSV or xlsx, or a peak report from ChemStation or LabSolutions.",
    verb: "Import",
    fields: [
      field("file", "File", { type: "file" }),
      layout,
      choice("basis", "Basis", ["mole", "mass"]),
      zone,
      h(
        "details",
        h("summary", "For a peak report"),
        text("drawn", "Time drawn", { placeholder: "2026-03-02 09:00; one for all, or for each" }),
        choice("stream", "Stream of the report", [...Object.keys(page.rig.products), "feed"]),
      ),
      h(
        "details",
        h("summary", "More options"),
        choice("date_order", "Date order", ["dmy", "mdy", "ymd"]),
        text("date", "Date", { placeholder: "2026-03-02, for times of day" }),
        text("start", "Start", { placeholder: "2026-03-02 08:00, for elapsed time" }),
        choice("time_unit", "Time unit", ["ms", "s", "min", "h", "d", "unix", "excel", "clock"]),
        choice("repeated_hour", "Repeated hour", ["first", "second"]),
        choice("decimal", "Decimal", ["point", "comma"]),
        choice("scale", "Scale", ["fraction", "percent"]),
        text("columns", "Column names", { placeholder: "CH3OH=methanol; #1=time" }),
        text("missing", "Missing", { placeholder: "kaputt; -1" }),
        text("good_quality", "Good quality", { placeholder: "0" }),
        choice("impossible", "Impossible", ["keep"], "refuse"),
        text("encoding", "Encoding", { placeholder: "cp1252" }),
        text("sheet", "Sheet"),
        text("save_layout", "Save layout as"),
      ),
      h("div.row", h("button", { type: "button", onclick: check }, "Check without storing")),
      preview,
    ],
    async submit({ file, columns, drawn, missing, good_quality, ...options }) {
      const dry_run = onlyCheck;
      preview.show([]);
      const found = await command("POST", "/api/samples/import", {
        ...options,
        name: file.name,
        content: await base64(file),
        columns: mapping(columns),
        drawn: listed(drawn),
        missing: listed(missing),
        good_quality: listed(good_quality),
        dry_run,
      });
      if (dry_run) {
        preview.show(found.summary);
        // A refusal keeps the dialog open, with what was typed.
        throw new Problem(`Nothing is stored yet. Import would add ${found.added} samples.`);
      }
      notify(`Added ${found.added} samples; ${found.ids.length - found.added} were there already.`);
      added([`File      ${file.name}`, ...found.summary]);
    },
  });
}

export function summaryBox() {
  const box = h("pre", { hidden: true, tabindex: 0, "aria-label": "How the file was read" });
  Object.assign(box.style, { overflowX: "auto", whiteSpace: "pre", fontSize: "0.75rem" });
  box.show = (lines) => {
    box.textContent = lines.join("\n");
    box.hidden = !lines.length;
    const dialog = box.closest("dialog");
    if (dialog && lines.length) dialog.style.width = "min(52rem, 100vw - 2rem)";
  };
  return box;
}

function listed(text) {
  return (text ?? "")
    .split(";")
    .map((part) => part.trim())
    .filter(Boolean);
}

function mapping(text) {
  return Object.fromEntries(
    listed(text).map((pair) => {
      const parts = pair.match(/^(.+)=(.*)$/);
      if (!parts) throw new Problem("Write each column name as THEIRS=OURS.");
      return [parts[1].trim(), parts[2].trim()];
    }),
  );
}

async function base64(file) {
  if (file.size > MAX_FILE_KB * 1024) {
    throw new Problem(`The file is over ${MAX_FILE_KB} kB; use \`kaibel samples import\`.`);
  }
  const bytes = new Uint8Array(await file.arrayBuffer());
  return btoa(Array.from(bytes, (byte) => String.fromCharCode(byte)).join(""));
}
