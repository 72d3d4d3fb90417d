// The service's clock as its replies show it, so that a command can say when it was issued.
// It errs towards too early, so a command never seems fresher than it is.

const MAX_DRIFT = 1e-3;

let startId = null;
let offset = -Infinity;
let heardAt = 0;
let limit = 0;

/** This browser's monotonic time. All times here are in seconds. */
export const now = () => performance.now() / 1000;

export function noteReply(headers, askedAt) {
  const [id, seconds] = headers.get("kaibel-clock")?.split(":") ?? [];
  if (!id) return;
  const answeredAt = now();
  const known = offset - MAX_DRIFT * (answeredAt - heardAt);
  const stillHolds = id === startId && known <= Number(seconds) - askedAt;
  offset = Math.max(stillHolds ? known : -Infinity, Number(seconds) - answeredAt);
  [startId, heardAt, limit] = [id, answeredAt, Number(headers.get("kaibel-command-limit"))];
}

export function issuedHeader(issuedAt) {
  return startId ? { "Kaibel-Issued": `${startId}:${(issuedAt + offset).toFixed(6)}` } : {};
}

/** Resolves once the service will no longer carry out a command that was issued then. */
export function expiry(issuedAt) {
  return new Promise((resolve) => setTimeout(resolve, 1000 * (issuedAt + limit - now())));
}
