"""When a client issued a request, from the timestamp in its header. The clocks need not agree."""

from math import inf

_MAX_DRIFT = 1e-3
"""How much faster than the client's clock ours may run."""


class ClientClock:
    """One for each connection. Its quickest request counts as not delayed at all."""

    def __init__(self) -> None:
        self._offset_s = inf
        self._heard_s = 0.0

    def issued_s(self, timestamp_s: float, arrived_s: float) -> float:
        """A request's timestamp as a time on our clock."""
        drift_s = _MAX_DRIFT * (arrived_s - self._heard_s)
        self._offset_s = min(self._offset_s + drift_s, arrived_s - timestamp_s)
        self._heard_s = arrived_s
        return timestamp_s + self._offset_s
