// Forms that check what is typed, and show a refusal beside it.

import { attempt, controls } from "./controls.js";
import { h } from "./dom.js";
import { localInput } from "./format.js";
import { Problem } from "./service/http.js";

const READERS = {
  number: readNumber,
  time: (input) => new Date(input.value),
  checkbox: (input) => input.checked,
  file: (input) => input.files[0],
};
const INPUTS = {
  // Not type=number, which a scroll wheel changes and which drops a comma without a word.
  number: { type: "text", inputmode: "decimal", class: "number" },
  time: { type: "datetime-local", step: 1 },
};
const readers = new WeakMap();

/**
 * A labelled input. `type` is text, number, time, textarea, checkbox, file or password; with
 * `options`, a list of values or of `[value, label]`, it is a choice. The rest are attributes.
 */
export function field(
  name,
  label,
  { type = "text", value, unit, options, optional, ...rest } = {},
) {
  const attributes = { name, "aria-label": label, autocomplete: "off", ...rest };
  let input;
  if (options) {
    const pairs = options.map((option) => (Array.isArray(option) ? option : [option, option]));
    input = h(
      "select",
      attributes,
      pairs.map(([v, text]) => h("option", { value: v }, text)),
    );
  } else if (type === "textarea") input = h("textarea", attributes);
  else input = h("input", { type, ...INPUTS[type], ...attributes });

  if (type === "checkbox") input.checked = Boolean(value);
  else if (value != null) input.value = type === "time" ? localInput(value) : value;

  readers.set(input, () => {
    if (input.value.trim()) return READERS[type] ? READERS[type](input, label) : input.value;
    if (optional) return null;
    throw new Problem(`${label} is missing.`);
  });
  const caption = h("span", label, unit && `, ${unit}`, optional && " (optional)");
  return h("label.field", { class: `of-${type}` }, caption, input);
}

/**
 * Calls `submit(values)`, by field name, and shows what it throws. With `role: null` it is open to
 * all and works offline; otherwise it is gated like `controls`.
 */
export function form({ fields, submit, verb = "Apply", role = "operator", extra, ...attributes }) {
  const problem = h("p.problem", { role: "alert" });
  const showError = (text) => (problem.textContent = text);
  const onsubmit = (event) => {
    event.preventDefault();
    showError("");
    attempt(element, () => submit(valuesOf(element)), showError);
  };
  const element = h(
    "form",
    { novalidate: true, ...attributes, onsubmit, oninput: () => showError("") },
    fields,
    h("div.row.buttons", extra, h("button.primary", verb)),
    problem,
  );
  return role ? controls(role, element) : element;
}

function valuesOf(element) {
  const values = {};
  for (const input of element.elements) {
    try {
      if (readers.has(input)) values[input.name] = readers.get(input)();
    } catch (error) {
      input.focus();
      throw error;
    }
  }
  return values;
}

function readNumber(input, label) {
  const text = input.value.trim().replace("−", "-");
  if (/^[+-]?[1-9]\d{0,2},\d{3}$/.test(text)) {
    throw new Problem(`Write ${text.replace(",", ".")} or ${text.replace(",", "")}, not ${text}.`);
  }
  const isNumber = /^[+-]?(\d+[.,]?\d*|[.,]\d+)(e[+-]?\d+)?$/i.test(text);
  const value = isNumber ? Number(text.replace(",", ".")) : NaN;
  if (!Number.isFinite(value)) throw new Problem(`${label} must be a number.`);
  return value;
}
