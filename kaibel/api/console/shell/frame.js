// The frame around every page.

import { promptBar } from "../parts/experiments/prompt.js";
import { h } from "../toolkit/dom.js";
import { isConnected, subscribe } from "../toolkit/service/live.js";
import { notices, notify } from "../toolkit/notices.js";
import { loadPlotly } from "../toolkit/plot.js";
import { session } from "../toolkit/service/session.js";
import { banner } from "./banner.js";
import { header } from "./header.js";
import { navigation } from "./navigation.js";
import { route } from "./router.js";

const PLOTLY_AFTER_MS = 3000;

export async function showConsole(modules) {
  const pages = await loadPages(modules);
  const main = h("main", { tabindex: -1 });
  const skip = h("button.skip", { onclick: () => main.focus() }, "Skip to the page");
  const banners = h("div.banners", banner(), promptBar());
  const menu = navigation(pages);
  document.body.replaceChildren(
    h("div.frame", skip, header(pages), banners, menu, h("div.stage", main), notices),
  );
  subscribe((state) => document.body.classList.toggle("stale", !state.fresh));
  route(pages, main, menu.markCurrent);
  // Plotly is preloaded so that the first trend opens quickly. A page that needs it retries.
  const preload = () => isConnected() && loadPlotly().catch(() => {});
  if (!navigator.connection?.saveData) setTimeout(preload, PLOTLY_AFTER_MS);
}

/** A page that is broken is left out; the column can still be run. */
async function loadPages(modules) {
  const load = async (path) => {
    try {
      const { default: page } = await import(`../${path}`);
      const name = path.slice("pages/".length, -".js".length);
      const isAvailable =
        (await page.available?.({ rig: session.rig, user: session.user })) ?? true;
      return isAvailable && { title: name, order: 60, ...page, name };
    } catch (error) {
      notify(`${path} could not be loaded: ${error.message}`, "problem");
      reportError(error);
      return null;
    }
  };
  const pages = await Promise.all(modules.map(load));
  return pages.filter(Boolean).sort((a, b) => a.order - b.order);
}
