// A table whose rows can be updated without losing focus.

import { fill, h } from "./dom.js";

/**
 * Each column is `{ title, cell(row), class }`. `key(row)` tells rows apart. Call `update(rows)`
 * on the result. On a narrow screen, `stacked` turns each row into a block.
 */
export function table({ columns, key, empty = "Nothing here.", stacked = false, rowClass }) {
  const shown = columns.filter(Boolean);
  const body = h("tbody");
  const head = shown.map((column) => h("th", { scope: "col", class: column.class }, column.title));
  const grid = h(
    "table",
    { class: stacked && "stacked", hidden: true },
    h("thead", h("tr", head)),
    body,
  );
  const nothing = h("p.empty", { hidden: true }, empty);
  let lines = new Map();

  function update(rows) {
    const before = lines;
    lines = new Map();
    rows.forEach((row, index) => {
      const id = key ? key(row) : index;
      const line =
        before.get(id) ??
        h(
          "tr",
          shown.map((column) => h("td", { class: column.class })),
        );
      line.className = rowClass?.(row) || "";
      shown.forEach((column, place) => fill(line.cells[place], column.cell(row)));
      lines.set(id, line);
    });
    for (const [id, line] of before) if (!lines.has(id)) line.remove();
    let next = body.firstChild;
    for (const line of lines.values()) {
      if (line === next) next = next.nextSibling;
      else body.insertBefore(line, next);
    }
    grid.hidden = rows.length === 0;
    nothing.hidden = rows.length > 0;
  }

  return Object.assign(h("div.table", grid, nothing), { update });
}
