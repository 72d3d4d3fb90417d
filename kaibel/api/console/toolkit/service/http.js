// Requests to the service. None is ever retried.

import { sentence } from "../format.js";
import { noteReply, now } from "./clock.js";
import { endSession, session } from "./session.js";

const READ_WAIT_MS = 30_000;

/** Its message is fit to show to an operator. */
export class Problem extends Error {}

/** The JSON at `path`. An array in `query` repeats its key, and a Date is sent with its offset. */
export async function get(path, query, { signal, waitMs = READ_WAIT_MS } = {}) {
  const signals = [AbortSignal.timeout(waitMs), signal].filter(Boolean);
  const response = await request("GET", withQuery(path, query), null, AbortSignal.any(signals));
  return response.json().catch(unanswered);
}

export async function request(method, url, body, signal, extraHeaders = {}) {
  const headers = { ...extraHeaders };
  if (session.token) headers.Authorization = `Bearer ${session.token}`;
  const isJson = body != null && !(body instanceof Blob);
  if (isJson) headers["Content-Type"] = "application/json";
  const askedAt = now();
  const response = await window
    .fetch(url, { method, headers, signal, body: isJson ? JSON.stringify(body) : body })
    .catch(unanswered);
  noteReply(response.headers, askedAt);
  if (response.ok) return response;
  const { cause, detail } = await response.json().catch(() => ({}));
  if (cause === "unauthenticated") endSession(sentence(detail));
  const message = detail ?? `the service answered with error ${response.status}`;
  throw new Problem(sentence(message), { cause: cause ?? "unavailable" });
}

export function withQuery(path, query = {}) {
  const pairs = Object.entries(query).flatMap(([key, values]) =>
    [values]
      .flat()
      .filter((value) => value != null && value !== "")
      .map((value) => [key, value instanceof Date ? value.toISOString() : value]),
  );
  return pairs.length ? `${path}?${new URLSearchParams(pairs)}` : path;
}

export function unanswered() {
  throw new Problem("The service does not answer.", { cause: "offline" });
}
