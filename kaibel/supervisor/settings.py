"""What survives a restart: setpoints, tunings, the set of loops, purity limits and trips."""

import logging
import threading
from collections import deque
from concurrent.futures import Future
from datetime import datetime
from pathlib import Path
from typing import Literal, Self

from pydantic import BaseModel, ValidationError

from kaibel.control.interlocks import Trip
from kaibel.control.pi import Tuning
from kaibel.control.purity.switch import Aim
from kaibel.control.refusal import RefusedError
from kaibel.control.regulator import Regulator
from kaibel.history.files import replacing
from kaibel.history.futures import pending
from kaibel.plant.errors import InputError
from kaibel.plant.rig import Rig
from kaibel.plant.rig.operation import Loop

_log = logging.getLogger(__name__)

SETTINGS_FILE = "settings.json"
_RETRY_S = 5.0


class _LoopSettings(BaseModel):
    loop_set: str | None
    output: str
    sensor: str
    setpoint: float | None = None
    tuning: Tuning | None = None
    file_setpoint: float | None = None
    """What the rig file said at the time. If it has been edited since, it wins."""
    file_tuning: Tuning | None = None


class _TripSettings(BaseModel):
    name: str
    message: str
    time: datetime


class Settings(BaseModel):
    """Holds only what people changed, so a better default in the rig file still takes effect."""

    format: Literal[1] = 1
    loop_set: str | None = None
    file_loop_set: str | None = None
    loops: list[_LoopSettings] = []
    trips: list[_TripSettings] = []
    aim: Aim | None = None
    file_aim: Aim | None = None

    @classmethod
    def of(cls, rig: Rig, regulator: Regulator, trips: list[Trip], aim: Aim) -> Self:
        loops = []
        for loop_set, by_output in regulator.sets.items():
            for output, loop in by_output.items():
                in_file = rig.control.loops_in(loop_set)[output]
                entry = _LoopSettings(
                    loop_set=None if output in rig.control.loops else loop_set,
                    output=output,
                    sensor=in_file.sensor,
                    setpoint=None if loop.setpoint == loop.plan.setpoint else loop.setpoint,
                    tuning=None if loop.tuning == loop.plan.tuning else loop.tuning,
                    file_setpoint=in_file.setpoint,
                    file_tuning=_tuning_of(in_file),
                )
                if (entry.setpoint, entry.tuning) != (None, None) and entry not in loops:
                    loops.append(entry)
        return cls(
            loop_set=regulator.loop_set,
            file_loop_set=rig.control.active_set,
            loops=loops,
            trips=[_TripSettings(**trip._asdict()) for trip in trips],
            aim=aim,
            file_aim=Aim.of(rig),
        )

    def latched(self) -> list[Trip]:
        return [Trip(trip.name, trip.message, trip.time) for trip in self.trips]

    def restored_aim(self, rig: Rig) -> Aim:
        """Purity control itself always starts off."""
        usual = Aim.of(rig)
        if self.aim is None or self.file_aim != usual:
            return usual
        try:
            return usual.changed(rig, **vars(self.aim))
        except RefusedError as error:
            _log.warning("Purity control does not take its saved settings: %s", error)
            return usual

    def restore(self, rig: Rig, regulator: Regulator) -> None:
        """Apply all that still fits the rig file."""
        for saved in self.loops:
            loop_set = saved.loop_set or rig.control.active_set
            if (loop := regulator.sets.get(loop_set, {}).get(saved.output)) is None:
                continue
            in_file = rig.control.loops_in(loop_set)[saved.output]
            if in_file.sensor != saved.sensor:
                continue
            try:
                if saved.setpoint is not None and saved.file_setpoint == in_file.setpoint:
                    regulator.set_setpoint(loop, saved.setpoint)
                if saved.tuning is not None and saved.file_tuning == _tuning_of(in_file):
                    regulator.set_tuning(loop, saved.tuning)
            except RefusedError as error:
                _log.warning(
                    "The %s loop does not take its saved settings: %s", saved.output, error
                )
        if self.loop_set in rig.control.sets and self.file_loop_set == rig.control.active_set:
            regulator.select_set(self.loop_set)


def _tuning_of(loop: Loop) -> Tuning | None:
    return Tuning(loop.gain, loop.integral_time_s) if loop.gain and loop.integral_time_s else None


class SettingsFile:
    """Saves in the background, and not in the database: a start must not depend on that."""

    def __init__(self, directory: Path) -> None:
        self._path = directory / SETTINGS_FILE
        self._saved = self._wanted = self.loaded = self._load()
        self._asked: deque[Future[bool]] = deque()
        self._wake = threading.Event()
        self._closing = False
        self._thread = threading.Thread(target=self._work, name="settings", daemon=True)
        self.trouble = ""

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_details: object) -> None:
        self._closing = True
        self._wake.set()
        self._thread.join(10)

    def save(self, settings: Settings) -> Future[bool]:
        """Returns at once. Resolves to whether these settings, or later ones, are on disk."""
        self._wanted = settings
        self._asked.append(saved := pending())
        self._wake.set()
        return saved

    def _load(self) -> Settings:
        remedy = "move it away to start from the rig file's settings"
        try:
            return Settings.model_validate_json(self._path.read_bytes())
        except FileNotFoundError:
            return Settings()
        except OSError as error:
            raise InputError(f"{self._path}: cannot be read: {error.strerror}; {remedy}") from None
        except ValidationError as error:
            first = error.errors()[0]
            place = "".join(f"{step}: " for step in first["loc"])
            raise InputError(f"{self._path}: {place}{first['msg']}; {remedy}") from None

    def _work(self) -> None:
        while True:
            self._wake.wait(_RETRY_S if self.trouble else None)
            self._wake.clear()
            closing = self._closing
            asked = [self._asked.popleft() for _ in range(len(self._asked))]
            wanted = self._wanted
            if wanted != self._saved or self.trouble:
                try:
                    with replacing(self._path) as draft:
                        draft.write_text(wanted.model_dump_json(indent=1), encoding="utf-8")
                    self._saved, self.trouble = wanted, ""
                except (OSError, InputError) as error:
                    self.trouble = f"Setpoints and tunings cannot be saved ({error})"
            for saved in asked:
                saved.set_result(not self.trouble)
            if closing:
                return
