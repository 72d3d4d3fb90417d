// Buttons, and the wrapper that hides controls from viewers and disables them while offline.

import { h } from "./dom.js";
import { Problem } from "./service/http.js";
import { isConnected, subscribe } from "./service/live.js";
import { notify } from "./notices.js";
import { can } from "./service/session.js";

const gates = document.getElementsByClassName("gate");
subscribe(() => {
  for (const gate of gates) gate.toggleAttribute("disabled", !isConnected());
});

/** Its children, disabled while offline; or null for someone without the role. */
export function controls(role, ...children) {
  if (!can(role)) return null;
  return h("fieldset.gate", { role: "none", disabled: !isConnected() }, children);
}

/** Runs `task` once at a time, and shows why it failed. */
export function button(label, task, attributes = {}) {
  const onclick = () => attempt(element, task, (text) => notify(text, "problem"));
  const element = h("button", { type: "button", ...attributes, onclick }, label);
  return element;
}

/** A button that acts on the plant. */
export function action(label, task, { role = "operator", ...attributes } = {}) {
  return controls(role, button(label, task, attributes));
}

/** Marked busy rather than disabled, which would drop the keyboard's focus. */
export async function attempt(element, task, showError) {
  if (element.hasAttribute("aria-busy")) return;
  element.setAttribute("aria-busy", "true");
  try {
    await task();
  } catch (error) {
    showError(error.message);
    if (!(error instanceof Problem)) reportError(error);
  } finally {
    element.removeAttribute("aria-busy");
  }
}
