"""The service's clock as its replies show it, so that a command can say when it was issued."""

from collections.abc import Mapping
from contextlib import suppress
from math import inf

_MAX_DRIFT = 1e-3


class ServiceClock:
    """It errs towards too early, so a command never seems fresher than it is.

    The arguments are times on this computer's monotonic clock.
    """

    def __init__(self) -> None:
        self.heard_s = -inf
        self.limit_s = 0.0
        """For how long after its issue the service will carry a command out."""
        self._start_id, self._offset_s = "", -inf

    def note_reply(self, headers: Mapping[str, str], asked_s: float, answered_s: float) -> None:
        with suppress(KeyError, ValueError):  # an older service, or a proxy's own reply
            start_id, seconds = headers["kaibel-clock"].split(":")
            time_s, self.limit_s = float(seconds), float(headers["kaibel-command-limit"])
            known_s = self._offset_s - _MAX_DRIFT * abs(answered_s - self.heard_s)
            if start_id != self._start_id or known_s > time_s - asked_s:
                known_s = -inf
            self._start_id, self.heard_s = start_id, answered_s
            self._offset_s = max(known_s, time_s - answered_s)

    def headers(self, issued_s: float) -> dict[str, str]:
        stamp = f"{self._start_id}:{issued_s + self._offset_s:.6f}"
        return {"Kaibel-Issued": stamp} if self._start_id else {}
