// Shows the page that the address names: #/trends?tag=T06.

import { fill, h } from "../toolkit/dom.js";
import { Problem, withQuery } from "../toolkit/service/http.js";
import { onReconnect } from "../toolkit/service/live.js";
import { createScope } from "../toolkit/scope.js";
import { tokenIn } from "../toolkit/service/session.js";
import { setPageTitle } from "./annunciator.js";

export function route(pages, main, markCurrent) {
  let leaving, hasFailed;

  async function show() {
    const [, name, query] = location.hash.match(/^#\/([^?]*)\??(.*)/) ?? [];
    const page = pages.find((each) => each.name === name) ?? pages[0];
    hasFailed = false;
    leaving?.abort();
    leaving = new AbortController();
    const trouble = h("p.problem.strip", { role: "alert" });
    const scope = {
      ...createScope(leaving.signal, (text) => fill(trouble, text && `Not up to date. ${text}`)),
      params: new URLSearchParams(query),
      setParams: (params) => history.replaceState(null, "", withQuery(`#/${page.name}`, params)),
    };
    const content = h("div.page");
    main.replaceChildren(h("h1.unseen", page.title), trouble, content);
    main.scrollTop = 0;
    markCurrent(page);
    setPageTitle(page.title);
    try {
      fill(content, await page.render(scope));
    } catch (error) {
      if (scope.signal.aborted) return;
      hasFailed = true;
      content.append(h("p.problem", `This page cannot be shown. ${error.message}`));
      if (!(error instanceof Problem)) reportError(error);
    }
  }

  onReconnect(() => hasFailed && show());
  addEventListener("hashchange", () => {
    if (tokenIn(location.hash)) return;
    show();
    main.focus();
  });
  show();
}
