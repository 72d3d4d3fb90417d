// Short messages in a corner. A problem stays until it is dismissed or the next command is sent.

import { h } from "./dom.js";

const SHOWN_MS = 5000;
const MOST = 3;

export const notices = h("div.notices", { "aria-live": "polite" });

export function notify(text, kind = "done") {
  const isProblem = kind === "problem";
  const dismiss = () => notice.remove();
  const notice = h(
    "div.notice",
    { class: kind, role: isProblem ? "alert" : "status" },
    h("span", text),
    h("button.quiet", { "aria-label": "Dismiss", onclick: dismiss }, "×"),
  );
  for (const other of [...notices.children]) if (other.isEqualNode(notice)) other.remove();
  notices.append(notice);
  if (notices.children.length > MOST) notices.firstChild.remove();
  if (!isProblem) setTimeout(dismiss, SHOWN_MS);
}

export function clearProblems() {
  for (const notice of notices.querySelectorAll(".problem")) notice.remove();
}
