"""Keeps the scan on time, on a thread of its own."""

import logging
import threading
import time
from collections import deque
from typing import NamedTuple

from kaibel.supervisor.supervisor import Supervisor

_log = logging.getLogger(__name__)

_REMEMBERED_SCANS = 3600
_MIN_STALE_AFTER_S = 3.0


class Timing(NamedTuple):
    """The figures in seconds are over the last hour's scans, or fewer."""

    missed: int
    late_p99_s: float
    late_max_s: float
    duration_mean_s: float
    duration_max_s: float


class Pacer:
    def __init__(self, supervisor: Supervisor) -> None:
        self._supervisor = supervisor
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._run, name="scan", daemon=True)
        self._samples: deque[tuple[float, float]] = deque(maxlen=_REMEMBERED_SCANS)
        self._missed = 0
        self._due_s = 0.0
        self._published_at = time.monotonic()
        self.ended = threading.Event()
        self.not_confirmed_off: list[str] = list(supervisor.rig.safe_outputs)

    def start(self) -> None:
        """Returns after the first scan, so that there is a snapshot."""
        self._due_s = self._supervisor.clock.monotonic()
        self._scan()
        self._thread.start()
        _ = self._supervisor.snapshot  # raises if that scan failed

    def stop(self) -> None:
        self._stopping.set()
        if self._thread.is_alive():
            self._thread.join(2 * self._supervisor.rig.control.scan_s + 10)

    def request_scan(self) -> None:
        """Signals that a caller waits for the next scan. In real time this has no effect."""

    @property
    def is_fresh(self) -> bool:
        """False once the scan has hung or ended: its last snapshot must then be shown as stale."""
        stale_after_s = max(_MIN_STALE_AFTER_S, 2.5 * self._supervisor.rig.control.scan_s)
        return not self.ended.is_set() and time.monotonic() - self._published_at < stale_after_s

    def timing(self) -> Timing:
        late_s, duration_s = map(sorted, zip(*self._samples.copy(), strict=True))
        p99_s = late_s[int(0.99 * (len(late_s) - 1))]
        mean_s = sum(duration_s) / len(duration_s)
        return Timing(self._missed, p99_s, late_s[-1], mean_s, duration_s[-1])

    def _run(self) -> None:
        clock, period_s = self._supervisor.clock, self._supervisor.rig.control.scan_s
        try:
            while True:
                self._due_s += period_s
                if (behind := int((clock.monotonic() - self._due_s) / period_s)) > 0:
                    self._missed += behind
                    self._due_s += behind * period_s
                clock.sleep(self._due_s - clock.monotonic())
                if self._stopping.is_set():
                    return
                self._scan()
        except Exception:
            _log.exception("The scan has ended")
        finally:
            try:
                self.not_confirmed_off = self._supervisor.shut_down()
            finally:
                self.ended.set()

    def _scan(self) -> None:
        supervisor = self._supervisor
        late_s, began = supervisor.clock.monotonic() - self._due_s, time.perf_counter()
        if supervisor.scan():
            self._published_at = time.monotonic()
        self._samples.append((max(late_s, 0.0), time.perf_counter() - began))


class SteppedPacer(Pacer):
    """For a virtual clock: it has no thread, and time passes only while somebody waits."""

    def start(self) -> None:
        self._scan()

    def request_scan(self) -> None:
        self._due_s += self._supervisor.rig.control.scan_s
        self._supervisor.clock.sleep(self._supervisor.rig.control.scan_s)
        self._scan()

    def stop(self) -> None:
        if not self.ended.is_set():
            self.not_confirmed_off = self._supervisor.shut_down()
            self.ended.set()

    @property
    def is_fresh(self) -> bool:
        return not self.ended.is_set()
