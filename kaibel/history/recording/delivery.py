"""The thread that moves batches from the spool into the database, and applies retention."""

import logging
import threading
import time
from contextlib import suppress

from kaibel.history.recording.batches import Batch, store_batches
from kaibel.history.recording.outbox import deliver_events
from kaibel.history.recording.spool import Frame, Spool
from kaibel.history.recovery.damage import keep_copy
from kaibel.history.storage.timestamps import DAY_US, HOUR_US, from_micros, to_micros
from kaibel.history.store import History
from kaibel.plant.errors import InputError

log = logging.getLogger(__name__)

_RETRY_S = 1.0
_PATIENCE_S = 5.0


class Delivery(threading.Thread):
    """The only thread of the recorder that can hang on the database."""

    def __init__(self, history: History, spool: Spool, run_key: str) -> None:
        super().__init__(name="history-delivery", daemon=True)
        self.stored_number = 0
        """The newest batch of this run that the database has."""
        self.dropped = 0
        self.failures = 0
        self._history = history
        self._spool = spool
        self._run_key = run_key
        self._error = ""
        self._busy_since: float | None = None
        self._pruned_at_us: int | None = None
        self._work = threading.Event()
        self._stopping = threading.Event()

    @property
    def hangs(self) -> bool:
        since = self._busy_since
        return since is not None and time.monotonic() - since > _PATIENCE_S

    @property
    def trouble(self) -> str:
        """Why rows are not reaching the database; empty if they are."""
        if self.hangs and not self._error:
            return f"{self._history.name}: the database does not answer"
        return self._error

    def wake(self) -> None:
        self._work.set()

    def stop(self) -> None:
        self._stopping.set()
        self._work.set()
        self.join(_RETRY_S)

    def run(self) -> None:
        while True:
            self._work.clear()
            if self._stopping.is_set():
                return
            try:
                frames, unreadable = self._spool.peek()
                self.dropped += unreadable
                if frames:
                    self._busy_since = time.monotonic()
                    self._deliver(frames)
            except (InputError, OSError) as error:
                if not self._error:
                    log.warning("History is being kept in the spool: %s", error)
                self._error = str(error)
                self.failures += 1
                self._stopping.wait(_RETRY_S)
                continue
            finally:
                self._busy_since = None
            if not frames and not unreadable:
                self._work.wait()

    def _deliver(self, frames: list[Frame]) -> None:
        try:
            batches = [Batch.from_bytes(frame.payload) for frame in frames]
            with self._history.database.writing() as connection:
                store_batches(connection, batches)
        except (InputError, OSError):
            raise
        except Exception:
            # A batch that can never be stored must not hold up those behind it.
            if len(frames) > 1:
                for frame in frames:
                    self._deliver([frame])
            else:
                self._quarantine(frames[0])
            return
        self._error = ""
        if batches[-1].head.key == self._run_key:
            self.stored_number = batches[-1].number
        try:
            self._apply_retention(batches[-1].end_us)
        except Exception:
            log.exception("Old history could not be deleted")
        self._spool.remove(frames)
        with suppress(InputError, OSError):  # They wait for the next batch.
            deliver_events(self._history.spool_directory.parent, self._history.database)

    def _quarantine(self, frame: Frame) -> None:
        if not self.dropped:
            log.exception("The database refused %d records", frame.records)
        kept = ""
        with suppress(InputError):
            path = keep_copy(self._spool.directory / "refused", frame.payload, "unread")
            kept = f"; they are kept in {path}"
        self._history.database.damage.report(f"{frame.records} records cannot be stored{kept}")
        self.dropped += frame.records
        self._spool.remove([frame])

    def _apply_retention(self, now_us: int) -> None:
        days = self._history.rig.storage.retention_days
        if days is None or (self._pruned_at_us and abs(now_us - self._pruned_at_us) < HOUR_US):
            return
        self._pruned_at_us = now_us
        if span := self._history.span():
            # At most one day is pruned each hour, so a clock set years ahead cannot wipe the
            # history.
            cutoff_us = min(now_us - round(days * DAY_US), to_micros(span[0]) + DAY_US)
            if cutoff_us > to_micros(span[0]):
                self._history.prune(from_micros(cutoff_us))
