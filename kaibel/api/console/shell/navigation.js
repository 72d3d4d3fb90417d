// The menu: a rail on a monitor; on a phone, a bar of four pages with the rest under More.

import { needsAcknowledging } from "../parts/alarms.js";
import { button } from "../toolkit/controls.js";
import { fill, h, icon } from "../toolkit/dom.js";
import { request } from "../toolkit/service/http.js";
import { subscribe } from "../toolkit/service/live.js";
import { endSession, session } from "../toolkit/service/session.js";
import { isDark, themeChanges, toggleTheme } from "../toolkit/theme.js";
import { isHornOn, toggleHorn } from "./annunciator.js";

const IN_THE_BAR = 4;
const LOGOUT_WAIT_MS = 3000;
const ICONS = {
  page: "M6 3h9l4 4v14H6zM9 12h7M9 16h7",
  more: "M4 7h16M4 12h16M4 17h16",
  theme: "M20 14.5A8.5 8.5 0 0 1 9.5 4 8.5 8.5 0 1 0 20 14.5z",
  horn: "M4 10v4h4l5 4V6l-5 4zM17 9a4 4 0 0 1 0 6",
  leave: "M10 4H5v16h5M10 12h10M16 8l4 4-4 4",
};

export function navigation(pages) {
  const count = h("span.count");
  subscribe((state) => fill(count, state.alarms.filter(needsAcknowledging).length || null));
  const links = pages.map((page) =>
    h(
      "a",
      { href: `#/${page.name}`, onclick: () => setOpen(false) },
      icon(page.icon ?? ICONS.page),
      h("span", page.title),
      page.name === "alarms" && count,
    ),
  );
  const more = h(
    "button.more",
    { "aria-expanded": false, onclick: () => setOpen(!element.classList.contains("open")) },
    icon(ICONS.more),
    h("span", "More"),
  );
  const element = h(
    "nav",
    { "aria-label": "Pages", onkeydown: ({ key }) => key === "Escape" && setOpen(false) },
    links.slice(0, IN_THE_BAR),
    more,
    h("div.rest", links.slice(IN_THE_BAR), account()),
  );
  document.addEventListener(
    "pointerdown",
    ({ target }) => element.contains(target) || setOpen(false),
  );

  function setOpen(isOpen) {
    element.classList.toggle("open", isOpen);
    more.setAttribute("aria-expanded", isOpen);
  }

  function markCurrent(current) {
    links.forEach((link, n) => link.setAttribute("aria-current", pages[n] === current && "page"));
    more.classList.toggle("current", pages.indexOf(current) >= IN_THE_BAR);
  }

  return Object.assign(element, { markCurrent });
}

function account() {
  const hornLabel = h("span");
  const themeLabel = h("span");
  const relabel = () => {
    fill(hornLabel, isHornOn() ? "Horn is on" : "Horn is off");
    fill(themeLabel, isDark() ? "Light theme" : "Dark theme");
  };
  themeChanges.addEventListener("change", relabel);
  relabel();
  return h(
    "div.account",
    button([icon(ICONS.horn), hornLabel], () => relabel(toggleHorn())),
    button([icon(ICONS.theme), themeLabel], toggleTheme),
    button([icon(ICONS.leave), h("span", "Sign out")], signOut),
    h("p.who", h("b", session.user.name), ` · ${session.user.role}`),
  );
}

function signOut() {
  return endSession("", request("POST", "/api/logout", null, AbortSignal.timeout(LOGOUT_WAIT_MS)));
}
