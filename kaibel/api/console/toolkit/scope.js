// The scope that each page gets. Whatever it starts through this ends when the page is left.

import { get, Problem } from "./service/http.js";
import { isConnected, latest, subscribe } from "./service/live.js";
import { session } from "./service/session.js";

/** `report(text)` is told while the tasks of `every` fail, and given "" when they work again. */
export function createScope(signal, report = () => {}) {
  const failures = new Map();

  function note(task, error) {
    if (signal.aborted) return;
    if (error) failures.set(task, error.message);
    else failures.delete(task);
    report([...new Set(failures.values())].join(" "));
    if (error && !(error instanceof Problem)) reportError(error);
  }

  /** Runs `task` now, then every `ms` while connected and seen. Returns a way to run it at once. */
  function every(ms, task) {
    let timer, running, isWanted;
    async function runWhileWanted() {
      while (isWanted && !signal.aborted) {
        isWanted = false;
        await Promise.resolve()
          .then(task)
          .then(
            () => note(task),
            (error) => note(task, error),
          );
      }
      running = null;
      if (!signal.aborted) timer = setTimeout(tick, ms);
    }
    function run() {
      if (signal.aborted) return Promise.resolve();
      clearTimeout(timer);
      isWanted = true;
      return (running ??= runWhileWanted());
    }
    function tick() {
      if (isConnected() && !document.hidden) run();
      else timer = setTimeout(tick, Math.min(ms, 1000));
    }
    signal.addEventListener("abort", () => clearTimeout(timer));
    run();
    return run;
  }

  return {
    rig: session.rig,
    user: session.user,
    signal,
    every,
    state: latest,
    now: () => new Date(latest().time),
    onState: (listener) => subscribe(listener, signal),
    get: (path, query) => get(path, query, { signal }),
  };
}
