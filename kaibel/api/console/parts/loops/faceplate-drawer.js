// A faceplate over the side of a page. It is not modal, so the alarms and Stop stay in reach.

import { h } from "../../toolkit/dom.js";
import { createScope } from "../../toolkit/scope.js";
import { faceplate } from "./faceplate.js";

/** An element to put on the page, with `open(tag)`. */
export function faceplateDrawer(page) {
  const onkeydown = ({ key }) => key === "Escape" && close();
  const element = h("aside.drawer", {
    "aria-label": "Faceplate",
    tabindex: -1,
    hidden: true,
    onkeydown,
  });
  let closing, opener;

  function open(tag) {
    closing?.abort();
    closing = new AbortController();
    opener = document.activeElement;
    const scope = createScope(AbortSignal.any([page.signal, closing.signal]));
    const closer = h("button.quiet", { "aria-label": "Close", onclick: close }, "×");
    element.replaceChildren(faceplate(scope, tag, closer));
    element.hidden = false;
    element.focus();
  }

  function close() {
    closing.abort();
    element.hidden = true;
    element.replaceChildren();
    opener?.focus();
  }

  return Object.assign(element, { open });
}
