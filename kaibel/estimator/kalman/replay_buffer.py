"""Keeps the filter's recent steps, so that a late sample can be applied at its sampling time.

The filter is replayed from a checkpoint before that time. The replay advances a few steps in each
call and replaces the running filter when it has caught up, so the estimate never pauses.
"""

from bisect import bisect_right
from collections.abc import Callable
from operator import attrgetter

from kaibel.estimator.kalman.filter import Filter
from kaibel.estimator.kalman.tracker import Tracker
from kaibel.estimator.lab.sample_log import SampleLog
from kaibel.estimator.resampling import Step
from kaibel.plant.rig.schema.instruments import FEED

_CHECKPOINT_EVERY_S = 900.0
_AGAIN_AT_AGES_S = (240.0, 780.0)
"""At these ages the filter is initialised again about its latest estimate.

This is Gauss-Newton iteration: the first linearisation, at the rig file's values, can be several
standard deviations off.
"""
_DRIFT_NOTICED_AFTER_S = 2700.0
"""The filter is replayed from this far back, to undo the effect of a drifting sensor."""
_MAX_DRIFTING = 4
_time = attrgetter("time_s")


class ReplayBuffer:
    def __init__(
        self, start: Callable[[Filter | None], Tracker], sample_log: SampleLog, memory_s: float
    ) -> None:
        self.tracker = tracker = start(None)
        self._start, self.began_s = start, tracker.time_s
        self._again_at_s = [tracker.time_s + age_s for age_s in _AGAIN_AT_AGES_S]
        self._sample_log, self._memory_s = sample_log, memory_s
        self._drifting_since_s: dict[int, float] = {}
        self._steps: list[Step] = []
        self._checkpoints = [tracker.copy()]
        self._replay: Tracker | None = None

    @property
    def since_s(self) -> float:
        """A sample drawn after this can still be applied."""
        return self._checkpoints[0].time_s

    def keep_first_profile(self) -> None:
        """Do not initialise again, since this filter will soon be replaced."""
        self._again_at_s = []

    def before(self, time_s: float) -> Tracker | None:
        """The latest checkpoint that uses no data from after `time_s`, if there is one."""
        earlier = [kept for kept in (*self._checkpoints, self.tracker) if kept.time_s <= time_s]
        return earlier[-1] if earlier else None

    def take(self, step: Step) -> None:
        self._steps.append(step)
        self._run(self.tracker, step, is_final=self._replay is None)
        if self._again_at_s and step.time_s >= self._again_at_s[0]:
            self._again_at_s = [time_s for time_s in self._again_at_s if time_s > step.time_s]
            if self.since_s == self.began_s:
                self._replay = self._start(self.tracker.kalman)
                self._checkpoints = [self._replay.copy()]
        if self._replay is None and len(self._drifting_since_s) < _MAX_DRIFTING:
            suspect = self.tracker.suspect()
            if suspect is not None and suspect not in self._drifting_since_s:
                since_s = max(step.time_s - _DRIFT_NOTICED_AFTER_S, self._steps[0].time_s)
                self._drifting_since_s[suspect] = since_s
                self.revise(since_s)
        checkpoints = self._checkpoints
        while len(checkpoints) > 1 and checkpoints[1].time_s < step.time_s - self._memory_s:
            del checkpoints[0]
            del self._steps[: bisect_right(self._steps, self.since_s, key=_time)]

    def revise(self, time_s: float) -> None:
        """Start a replay from before `time_s`, because the data for that time have changed."""
        if self.since_s < time_s <= (self._replay or self.tracker).time_s:
            self._checkpoints = [kept for kept in self._checkpoints if kept.time_s < time_s]
            self._replay = self._checkpoints[-1].copy()

    def catch_up(self, max_steps: int) -> bool:
        """Continue the replay, if there is one. Returns whether it has just finished."""
        if (replay := self._replay) is None:
            return False
        first = bisect_right(self._steps, replay.time_s, key=_time)
        for step in self._steps[first : first + max_steps]:
            self._run(replay, step, is_final=True)
        if first + max_steps < len(self._steps):
            return False
        self.tracker, self._replay = replay, None
        return True

    def _run(self, tracker: Tracker, step: Step, is_final: bool) -> None:
        samples = self._sample_log.between(tracker.time_s, step.time_s)
        tracker.drifting = [n for n, t in self._drifting_since_s.items() if t <= step.time_s]
        was_fed = tracker.given.scalar(FEED) > 0 and tracker.time_s > self._checkpoints[-1].time_s
        if is_final and was_fed and not step.inputs[FEED]:
            self._checkpoints.append(tracker.copy())  # the last one before a shutdown
        tracker.take(step)
        for sample in samples:
            verdict = tracker.measure(sample)
            if is_final:
                self._sample_log.record_verdict(sample, verdict)
        if is_final and step.time_s - self._checkpoints[-1].time_s >= _CHECKPOINT_EVERY_S:
            self._checkpoints.append(tracker.copy())
