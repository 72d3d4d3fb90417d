"""The recorder: it takes records from the scan at once, and stores them in the background.

scan thread → queue → spooling thread → spool on disk → delivery thread → database
"""

import logging
import threading
import time
from collections import deque
from collections.abc import Mapping, Sequence
from concurrent.futures import Future
from datetime import datetime
from typing import Self, TypeVar

from kaibel.history.recording.batches import Batch
from kaibel.history.recording.batching import BatchBuilder, EventRecord, ProfileRecord, ScanRecord
from kaibel.history.recording.delivery import Delivery
from kaibel.history.recording.futures import pending
from kaibel.history.recording.recorder_lock import RecorderLock
from kaibel.history.recording.spool import Frame, Spool
from kaibel.history.records import Event, RecorderStatus
from kaibel.history.storage.runs import RunHead, RunState
from kaibel.history.store import History
from kaibel.plant.readings import Reading

log = logging.getLogger(__name__)
T = TypeVar("T")

SPOOL_BYTES = 2**30
_EVENT_RESERVE_BYTES = 64 * 2**20
_INTERVAL_S = 0.5
_EVENT_WAIT_S = 0.7
_POLL_S = 0.01
_MAX_QUEUED = 50_000
_MAX_BATCH = 2_000


class HistoryWriter:
    """A `Recorder` for one run. Use it in a `with` block, whose end flushes it."""

    def __init__(self, history: History, *, spool_bytes: int = SPOOL_BYTES) -> None:
        self.previous_run_interrupted = False
        """Whether the last run in this data directory ended in a crash. Known once entered."""
        self._history = history
        self._spool_bytes = spool_bytes
        self._head = RunHead.new(history.rig)
        self._recorder_lock = RecorderLock(history.spool_directory)
        self._builder = BatchBuilder(self._head, history.rig.control.scan_s)
        self._scans: deque[ScanRecord] = deque()
        self._profiles: deque[ProfileRecord] = deque()
        self._events: deque[EventRecord] = deque()
        self._spooling = threading.Thread(target=self._run, name="history-spool", daemon=True)
        self._wake = threading.Event()
        self._closing_lock = threading.Lock()
        self._open = False
        self._ending: RunState = "clean"
        self._in_progress = 0
        self._overflowed = 0
        self._lost = 0
        self._losing = ""

    def __enter__(self) -> Self:
        self.previous_run_interrupted = self._recorder_lock.acquire(self._head.key)
        self._spool = Spool(self._history.spool_directory, self._history.database.damage)
        self._delivery = Delivery(self._history, self._spool, self._head.key)
        self._open = True
        self._delivery.start()
        self._spooling.start()
        return self

    def __exit__(self, _kind: object, error: BaseException | None, _traceback: object) -> None:
        # Ctrl-C and sys.exit are ways to stop on purpose, and are no `Exception`.
        self._ending = "interrupted" if isinstance(error, Exception) else "clean"
        with self._closing_lock:
            self._open = False
        self._wake.set()
        self._spooling.join(60)
        if not self.flush():
            log.warning("%d records wait in the spool for the next start", self._spool.records)
        self._delivery.stop()
        self._spool.close()
        self._recorder_lock.release(clean=self._ending == "clean")

    def record_scan(self, time: datetime, readings: Mapping[str, Reading]) -> None:
        self._queue(self._scans, (time, readings))

    def record_profile(self, time: datetime, fractions: Sequence[Sequence[float]]) -> None:
        self._queue(self._profiles, (time, fractions))

    def record_event(self, event: Event) -> Future[bool]:
        kept = pending()
        with self._closing_lock:
            queued = self._queue(self._events, EventRecord(event, kept))
        if not queued:
            kept.set_result(False)
        self._wake.set()
        return kept

    def status(self) -> RecorderStatus:
        if self._spooling.ident is None:
            return RecorderStatus(False, "recording has not started", 0, self._overflowed)
        queued = len(self._scans) + len(self._profiles) + len(self._events) + self._in_progress
        behind = "the disk is not keeping up" if queued > _MAX_QUEUED // 2 else ""
        reasons = [self._delivery.trouble, self._spool.disk_error, self._losing, behind]
        dropped = self._overflowed + self._lost + self._builder.malformed + self._delivery.dropped
        reason = "; ".join(filter(None, reasons))
        return RecorderStatus(not reason, reason, queued + self._spool.records, dropped)

    def flush(self, timeout_s: float = 30.0) -> bool:
        """Wait until the database has everything. False if it fails, hangs or takes too long."""
        deadline = time.monotonic() + timeout_s
        failures = self._delivery.failures
        self._wake.set()
        while self.status().backlog or self._spool.size_bytes:
            failing = self._delivery.failures > failures or self._delivery.hangs
            if failing or time.monotonic() > deadline:
                return False
            time.sleep(_POLL_S)
        return True

    def _queue(self, queue: deque[T], record: T) -> bool:
        if not self._open or len(queue) >= _MAX_QUEUED:
            self._overflowed += 1
            return False
        queue.append(record)
        return True

    def _run(self) -> None:
        while self._open:
            self._wake.wait(_INTERVAL_S)
            self._wake.clear()
            while self._scans or self._profiles or self._events:
                self._spool_some("recording")
                if len(self._scans) < _MAX_BATCH:
                    break
        while self._scans or self._profiles or self._events:
            self._spool_some("recording")
        self._spool_some(self._ending)

    def _spool_some(self, state: RunState) -> None:
        counts = [min(len(q), _MAX_BATCH) for q in (self._scans, self._profiles, self._events)]
        self._in_progress = sum(counts)
        scans = [self._scans.popleft() for _ in range(counts[0])]
        profiles = [self._profiles.popleft() for _ in range(counts[1])]
        events = [self._events.popleft() for _ in range(counts[2])]
        safe = False
        try:
            if batch := self._builder.batch(scans, profiles, events, state):
                safe = self._keep(batch)
        except Exception:
            log.exception("%d records were lost", self._in_progress)
            self._lost += self._in_progress
        self._in_progress = 0
        for _, kept in events:
            if not kept.done():
                kept.set_result(safe)

    def _keep(self, batch: Batch) -> bool:
        """Whether the batch's events would now survive a crash."""
        records = batch.records
        excess_bytes = self._spool.size_bytes - self._spool_bytes
        if excess_bytes > 0:
            batch.scans, batch.profiles = [], []  # The audit trail gets the last of the room.
        wanted = batch.records or batch.state != "recording"
        kept = bool(wanted) and excess_bytes < _EVENT_RESERVE_BYTES
        kept = kept and self._spool.append(Frame(batch.to_bytes(), batch.records))
        lost = records - batch.records if kept else records
        self._lost += lost
        full = lost or excess_bytes > 0
        self._losing = "the spool is full, so new samples are being lost" if full else ""
        if lost:
            self._builder.note_lost()
        if not kept:
            return False
        self._delivery.wake()
        if not self._spool.disk_error:
            self._builder.note_kept()
            return True
        # With the local disk full, only the database itself can make an event safe.
        deadline = time.monotonic() + (_EVENT_WAIT_S if batch.events else 0)
        while self._delivery.stored_number < batch.number:
            if self._delivery.trouble or time.monotonic() >= deadline:
                return False
            time.sleep(_POLL_S)
        return True
