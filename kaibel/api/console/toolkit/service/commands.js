// Commands and downloads. A command is sent at once or not at all.

import { h } from "../dom.js";
import { get, Problem, request, unanswered, withQuery } from "./http.js";
import { isConnected, onDisconnect } from "./live.js";
import { clearProblems, notify } from "../notices.js";
import { expiry, issuedHeader, now } from "./clock.js";

const PROBE_WAIT_MS = 2500;
const ANSWER_WAIT_MS = 60_000;
const NOT_SENT = "Not sent: there is no connection to the service.";
const NO_ANSWER = "The service did not answer. The command can no longer take effect; check the log to see whether it already has.";
const NO_ANSWER_YET = "The service did not answer, so the command may or may not have taken effect. Check the log.";

/**
 * Gives the answer's JSON, or throws a `Problem`. The body is JSON, or a File to upload.
 * `urgent` is for Stop, which is sent at once and is never too late.
 */
export async function command(method, path, body, { urgent = false } = {}) {
  const issuedAt = now();
  clearProblems();
  // An outage takes a moment to notice. What is sent meanwhile would wait in the network and arrive
  // when the link returns, so the link is probed first.
  const isProven = isConnected() && (urgent || (await answers()));
  if (!isProven || !isConnected()) throw new Problem(NOT_SENT, { cause: "offline" });
  const ended = new AbortController();
  onDisconnect(() => ended.abort(), ended.signal);
  try {
    const signal = AbortSignal.any([ended.signal, AbortSignal.timeout(ANSWER_WAIT_MS)]);
    const response = await request(method, path, body, signal, issuedHeader(issuedAt));
    const answer = response.status === 204 ? null : await response.json().catch(unanswered);
    if (answer?.recorded === false) notify("The command has taken effect, but it is not yet in the log.", "problem");
    return answer;
  } catch (error) {
    if (!(error instanceof Problem)) throw error;
    const isRefusal = !["offline", "unavailable", "internal"].includes(error.cause);
    const message = isRefusal ? `Refused. ${error.message}` : error.message;
    // It may still be on its way, so a failure is reported only once it can no longer act.
    if (!isRefusal && !urgent) await expiry(issuedAt);
    const silence = urgent ? NO_ANSWER_YET : NO_ANSWER;
    throw new Problem(error.cause === "offline" ? silence : message, { cause: error.cause });
  } finally {
    ended.abort();
  }
}

/** Saves what `path` gives, under `name` or else the name that the service suggests. */
export async function download(path, query, name) {
  const response = await request("GET", withQuery(path, query));
  const suggested = response.headers.get("content-disposition")?.match(/filename="(.+)"/)?.[1];
  const href = URL.createObjectURL(await response.blob().catch(unanswered));
  h("a", { href, download: name ?? suggested ?? "kaibel" }).click();
  setTimeout(() => URL.revokeObjectURL(href), ANSWER_WAIT_MS);
}

function answers() {
  return get("/api/me", {}, { waitMs: PROBE_WAIT_MS }).then(
    () => true,
    () => false,
  );
}
