// Modal dialogs. Losing the connection cancels them.

import { h } from "./dom.js";
import { form } from "./forms.js";
import { onDisconnect } from "./service/live.js";

/** Resolves to whether the person agreed. Cancel has the focus, unless it is `urgent`. */
export function confirm({ title, text, verb = "Confirm", urgent = false }) {
  return modal(title, text, (answer) => {
    const agree = { class: urgent ? "danger" : "primary", autofocus: urgent };
    return h(
      "div.row.end",
      h("button", { autofocus: !urgent, onclick: () => answer(false) }, "Cancel"),
      h("button", { ...agree, onclick: () => answer(true) }, verb),
    );
  });
}

/** A `form` in a dialog, which stays open while `submit` is refused. Resolves as `confirm` does. */
export function ask({ title, text, submit, ...options }) {
  return modal(title, text, (answer) =>
    form({
      ...options,
      submit: (values) => Promise.resolve(submit(values)).then(() => answer(true)),
      extra: h("button", { type: "button", onclick: () => answer(false) }, "Cancel"),
    }),
  );
}

function modal(title, text, content) {
  return new Promise((resolve) => {
    const closed = new AbortController();
    const answer = (agreed) => {
      closed.abort();
      dialog.close();
      dialog.remove();
      resolve(agreed);
    };
    const dialog = h(
      "dialog",
      { "aria-label": title, onclose: () => answer(false) },
      h("h2", title),
      text && h("p", text),
      content(answer),
    );
    onDisconnect(() => answer(false), closed.signal);
    document.body.append(dialog);
    dialog.showModal();
  });
}
