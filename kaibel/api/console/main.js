// Signs in, loads the rig's description, and starts the shell.

import { showConsole } from "./shell/frame.js";
import { signIn } from "./shell/sign-in.js";
import { h } from "./toolkit/dom.js";
import { get } from "./toolkit/service/http.js";
import { attachDisplays, connect, onReconnect } from "./toolkit/service/live.js";
import { findToken, session } from "./toolkit/service/session.js";
import { applyTheme } from "./toolkit/theme.js";

const RETRY_MS = 2000;

const describe = () => Promise.all([get("/api/me"), get("/api/rig")]);

async function start() {
  let described, modules;
  try {
    [described, modules] = await Promise.all([describe(), get("/pages.json"), connect()]);
  } catch (error) {
    document.body.replaceChildren(h("p.empty", { role: "alert" }, `${error.message} Retrying…`));
    setTimeout(start, RETRY_MS);
    return;
  }
  [session.user, session.rig] = described;
  attachDisplays();
  await showConsole(modules);
  // A restart may have brought another rig file, and the drawing must not outlive its rig.
  onReconnect(async () => {
    const now = await describe().catch(() => described);
    if (JSON.stringify(now) !== JSON.stringify(described)) location.reload();
  });
}

applyTheme();
if (!(await findToken())) await signIn();
await start();
