// The latest state of the plant. Without a connection it is the last one, marked stale throughout.

import { get, request } from "./http.js";
import { session } from "./session.js";

const SILENCE_MS = 2500; // the service sends an event every second
const GRACE_MS = 300;
const GIVE_UP_MS = 6000;
const RETRY_MS = 1000;
const NO_CONNECTION = "no connection to the service";

const listeners = new Set();
const changes = new EventTarget();
let state = null;
let connected = false;
let activeAt = 0;
let silence, firstState;

export const latest = () => state;
export const isConnected = () => connected;

/** Calls `listener(state)` now and at each change, until `signal` aborts. */
export function subscribe(listener, signal) {
  if (signal?.aborted) return;
  listeners.add(listener);
  signal?.addEventListener("abort", () => listeners.delete(listener));
  if (state) listener(state);
}

export function onReconnect(listener) {
  changes.addEventListener("found", listener);
}

export function onDisconnect(listener, signal) {
  changes.addEventListener("lost", listener, { signal });
}

/** Resolves at the first state, and keeps the connection up from then on. */
export function connect() {
  firstState ??= new Promise((resolve) => {
    changes.addEventListener("found", resolve, { once: true });
    keepListening();
  });
  return firstState;
}

async function keepListening() {
  for (;;) {
    // A browser allows six connections to a host. Were background tabs to hold theirs, there
    // might be none left for Stop. They poll instead, as does a tab that is refused a stream.
    if (!document.hidden) await readStream().catch(() => {});
    await get("/api/state", {}, { waitMs: SILENCE_MS }).then(receive, lose);
    await pause();
  }
}

function pause() {
  return new Promise((resolve) => {
    const timer = setTimeout(end, RETRY_MS);
    document.addEventListener("visibilitychange", end);
    function end() {
      clearTimeout(timer);
      document.removeEventListener("visibilitychange", end);
      resolve();
    }
  });
}

/** Until the tab is hidden or the stream fails. */
async function readStream() {
  const closer = new AbortController();
  const close = () => closer.abort();
  let giveUp = setTimeout(close, GIVE_UP_MS);
  try {
    const response = await request("GET", "/api/stream", null, closer.signal);
    const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
    let unread = "";
    while (!document.hidden) {
      const { value, done } = await reader.read();
      if (done) return;
      clearTimeout(giveUp);
      giveUp = setTimeout(close, GIVE_UP_MS);
      const events = (unread + value).split("\n\n");
      unread = events.pop();
      // A browser that has fallen behind draws only the newest.
      const newest = events.findLast((event) => event.startsWith("event: state\n"));
      if (newest) receive(JSON.parse(newest.slice(newest.indexOf("{"))));
      else if (events.length && !connected)
        return; // a heartbeat renews no stale value
      else if (events.length) noteActivity();
    }
  } finally {
    clearTimeout(giveUp);
    close();
  }
}

function noteActivity() {
  activeAt = performance.now();
  clearTimeout(silence);
  // A hidden tab's timers are slowed, so there only a failed request counts.
  const giveUp = () => document.hidden || lose();
  // In two steps, so that a page that was itself busy first reads what has arrived meanwhile.
  silence = setTimeout(() => (silence = setTimeout(giveUp, GRACE_MS)), SILENCE_MS - GRACE_MS);
}

document.addEventListener("visibilitychange", () => {
  if (!document.hidden && performance.now() - activeAt >= SILENCE_MS) lose();
});

function receive(next) {
  const wasConnected = connected;
  connected = true;
  noteActivity();
  publish(next);
  if (!wasConnected) changes.dispatchEvent(new Event("found"));
}

function lose() {
  if (!connected) return;
  connected = false;
  const each = (table) => Object.fromEntries(Object.entries(table).map(([k, v]) => [k, stale(v)]));
  publish({
    ...state,
    fresh: false,
    tags: each(state.tags),
    loops: each(state.loops),
    profile: state.profile && stale(state.profile),
  });
  changes.dispatchEvent(new Event("lost"));
}

function stale(item) {
  return item.quality === "bad" ? item : { ...item, quality: "stale", reason: NO_CONNECTION };
}

/** Gives each tag of the state its `display`, once the rig's description has come. */
export function attachDisplays() {
  for (const [name, tag] of Object.entries(state.tags))
    tag.display = session.rig?.tags[name]?.display;
}

function publish(next) {
  state = next;
  attachDisplays();
  for (const listener of listeners) {
    try {
      listener(state);
    } catch (error) {
      reportError(error); // one broken display must not freeze the others
    }
  }
}
