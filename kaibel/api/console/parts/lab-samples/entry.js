// The forms that enter one lab sample, or a file of them.

import { ask, command, field, form, h, notify, Problem } from "../../toolkit.js";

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

export async function importFile(added) {
  const choice = (name, label, options) =>
    field(name, label, { optional: true, options: [["", "As the file says"], ...options] });
  const text = (name, label, more) => field(name, label, { optional: true, ...more });
  await ask({
    title: "Import GC results",
    text: "CSV, TSV or xlsx, with columns for the time drawn, the stream and each component.",
    verb: "Import",
    fields: [
      field("file", "File", { type: "file" }),
      choice("basis", "Basis", ["mole", "mass"]),
      text("timezone", "Time zone", { value: Intl.DateTimeFormat().resolvedOptions().timeZone }),
      h(
        "details",
        h("summary", "More options"),
        choice("date_order", "Date order", ["dmy", "mdy", "ymd"]),
        choice("decimal", "Decimal", ["point", "comma"]),
        choice("scale", "Scale", ["fraction", "percent"]),
        text("columns", "Column names", { placeholder: "MeOH=methanol; Zeit=time" }),
        text("encoding", "Encoding", { placeholder: "cp1252" }),
        text("sheet", "Sheet"),
      ),
    ],
    async submit({ file, columns, ...options }) {
      const body = { name: file.name, content: await base64(file), columns: mapping(columns) };
      const found = await command("POST", "/api/samples/import", { ...body, ...options });
      const ignored = found.ignored.length ? ` Left out: ${found.ignored.join(", ")}.` : "";
      const present = found.ids.length - found.added;
      notify(`Added ${found.added} samples; ${present} were there already.${ignored}`);
      added();
    },
  });
}

function mapping(text) {
  const pairs = (text ?? "").split(";").filter((pair) => pair.trim());
  return Object.fromEntries(
    pairs.map((pair) => {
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
