"""Polls the history for samples that `kaibel samples` adds while the supervisor runs."""

import logging
import threading
from datetime import timedelta
from typing import Self

from kaibel.history.lab_samples import DRAWN, WITHDRAWN, fold, sample_events
from kaibel.history.store import History, HistoryUnavailable
from kaibel.plant.clock import Clock
from kaibel.supervisor.lab.sample_exchange import Lab

_log = logging.getLogger(__name__)

_EVERY_S = 3.0


class SamplePoller:
    def __init__(self, history: History, lab: Lab, clock: Clock) -> None:
        self._history, self._lab, self._clock = history, lab, clock
        self._began = clock.now()
        self._seen: set[int] = set()
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._watch, name="sample-watch", daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_details: object) -> None:
        self._closing.set()
        self._thread.join(1)  # a database that hangs must not hold up the shutdown

    def _watch(self) -> None:
        while not self._closing.wait(_EVERY_S):
            try:
                self._poll()
            except HistoryUnavailable:
                continue  # it has an alarm of its own
            except Exception:
                _log.exception("The history's samples could not be read")

    def _poll(self) -> None:
        reach = timedelta(hours=self._lab.rig.estimator.max_sample_age_h)
        start = max(self._began, self._clock.now() - reach)
        events = dict(sample_events(self._history, start, None))
        fresh = [
            event
            for number, event in events.items()
            if number not in self._seen and event.action in (DRAWN, WITHDRAWN)
        ]
        self._seen = set(events)
        times = {event.time for event in fresh}
        for stored in fold(event for event in events.values() if event.time in times).values():
            self._lab.notice(stored.sample, withdrawn=stored.status == "withdrawn")
