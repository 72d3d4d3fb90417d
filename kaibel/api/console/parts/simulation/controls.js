// The faults and upsets of the simulated column. `send(method, path, body)` applies one.

import { action } from "../../toolkit/controls.js";
import { card, fill, h } from "../../toolkit/dom.js";
import { duration, number, words } from "../../toolkit/format.js";
import { field, form } from "../../toolkit/forms.js";
import { withQuery } from "../../toolkit/service/http.js";
import { badge } from "../../toolkit/indicators.js";
import { table } from "../../toolkit/table.js";

const LABELS = {
  feed_composition: "Feed mole fractions",
  feed_q: "Liquid fraction of the feed",
  pressure: "Ambient pressure, kPa",
  heat_loss_kw: "Heat loss, kW",
};

export function faults({ fault_kinds: kinds }, send) {
  const particulars = h("div.filters");
  const kind = field("kind", "Fault", {
    options: Object.entries(kinds).map(([name, { description }]) => [name, description]),
    onchange: adapt,
  });
  function adapt() {
    const { targets, default_size: size, unit } = kinds[kind.control.value];
    particulars.replaceChildren();
    fill(
      particulars,
      targets.length > 0 && field("target", "Where", { options: targets }),
      size !== null && field("size", "Size", { type: "number", value: size, unit }),
      field("duration_s", "Duration", { type: "number", unit: "s", optional: true }),
    );
  }
  adapt();

  const repair = ({ kind: name, target }) =>
    send("DELETE", withQuery("faults", { kind: name, target }));
  const inForce = table({
    empty: "No fault is active.",
    key: (fault) => `${fault.kind} ${fault.target}`,
    columns: [
      {
        title: "Active fault",
        cell: (fault) => [
          h("b", kinds[fault.kind].description),
          fault.target && `: ${fault.target}`,
        ],
      },
      {
        title: "Size",
        class: "numeric",
        cell: (fault) => kinds[fault.kind].default_size !== null && number(fault.size),
      },
      {
        title: "Duration",
        cell: (fault) => (fault.duration_s ? duration(fault.duration_s) : "until repaired"),
      },
      {
        title: h("span.unseen", "Actions"),
        class: "tight",
        cell: (fault) => action("Repair", () => repair(fault)),
      },
    ],
  });
  const start = form({
    verb: "Start the fault",
    fields: [kind, particulars],
    submit: (fault) => send("POST", "faults", fault),
  });
  return Object.assign(card("Faults", start, inForce), {
    update: (simulation) => inForce.update(simulation.faults),
  });
}

export function upsets(rig, simulation, send) {
  const rows = Object.entries(simulation.upsets).map(([name, upset]) =>
    upsetRow(rig, name, upset, send),
  );
  const update = (latest) => rows.forEach((row) => row.update(latest));
  return Object.assign(card("Upsets", h("div", rows)), { update });
}

function upsetRow(rig, name, { nominal }, send) {
  const label = LABELS[name] ?? words(name);
  const isList = Array.isArray(nominal);
  const fields = (isList ? rig.components : [label]).map((text, n) =>
    field(`part${n}`, text, { type: "number" }),
  );
  const step = (value) => send("PUT", `upsets/${encodeURIComponent(name)}`, { value });
  const written = (value) => [value].flat().map((part) => String(Number(part.toPrecision(6))));
  const now = h("div.row");
  const restore = action("Restore", () => step(nominal));
  const entry = form({
    class: isList ? "inline" : "inline unlabelled",

    fields,
    extra: restore,
    submit: (values) => step(isList ? Object.values(values) : values.part0),
  });
  let shown;

  function update(simulation) {
    const parts = written(simulation.upsets[name].value);
    if (shown === String(parts)) return;
    shown = String(parts);
    const isUpset = shown !== String(written(nominal));
    fields.forEach(({ control }, n) => (control.value = parts[n]));
    if (restore) restore.firstChild.disabled = !isUpset;
    fill(now, label, !entry && h("b", parts.join(", ")), isUpset && badge("Upset", "strong"));
  }

  return Object.assign(h("div.upset", { role: "group", "aria-label": label }, now, entry), {
    update,
  });
}
