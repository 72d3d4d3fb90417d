"""The settings that survive a restart: setpoints, tunings, loop set, purity limits and trips."""

import json
import logging
import threading
from collections import deque
from collections.abc import Collection
from concurrent.futures import Future
from datetime import UTC, datetime
from itertools import pairwise
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import BaseModel, ValidationError

from kaibel.control.errors import RefusedError
from kaibel.control.interlocks import INTERNAL_ERROR, Trip
from kaibel.control.purity.settings import PuritySpec
from kaibel.control.regulatory.pi import Tuning
from kaibel.control.regulatory.regulator import Regulator
from kaibel.history.files.atomic_write import replacing
from kaibel.history.recording.futures import pending
from kaibel.history.recovery.damage import copy_path, keep_copy
from kaibel.history.recovery.salvage import checksum, members, objects, whole_object
from kaibel.plant.errors import InputError
from kaibel.plant.rig import Rig
from kaibel.plant.rig.schema.operation import Loop

_log = logging.getLogger(__name__)

SETTINGS_FILE = "settings.json"
_RETRY_S = 5.0
_PAIRS = {
    "the set of loops": ("loop_set", "file_loop_set"),
    "the purity limits": ("aim", "file_aim"),
}
_TRIP_IN_DOUBT = f"{SETTINGS_FILE} was damaged, and may have held a trip; check the rig, then reset"


class _LoopSettings(BaseModel, extra="forbid"):
    loop_set: str | None
    output: str
    sensor: str
    setpoint: float | None = None
    tuning: Tuning | None = None
    file_setpoint: float | None = None
    """The rig file's value at the time. If that has been edited since, the rig file's is used."""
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
    aim: PuritySpec | None = None
    file_aim: PuritySpec | None = None

    @classmethod
    def of(cls, rig: Rig, regulator: Regulator, trips: list[Trip], aim: PuritySpec) -> Self:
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
            file_aim=PuritySpec.of(rig),
        )

    def latched(self) -> list[Trip]:
        return [Trip(trip.name, trip.message, trip.time) for trip in self.trips]

    def restored_aim(self, rig: Rig) -> PuritySpec:
        """Purity control itself always starts off."""
        usual = PuritySpec.of(rig)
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

    def __init__(self, directory: Path, trip_names: Collection[str] | None = None) -> None:
        """`trip_names` are the rig's, by which a damaged one is known in a file of no checksums."""
        self._path = directory / SETTINGS_FILE
        self.damage = ""
        """What was wrong with the file at the start."""
        self._damaged: bytes | None = None
        self._saved = self._wanted = self.loaded = self._load(trip_names)
        self._asked: deque[Future[bool]] = deque()
        self._wake = threading.Event()
        self._closing = False
        self._thread = threading.Thread(target=self._work, name="settings", daemon=True)
        self.trouble = ""

    def __enter__(self) -> Self:
        self._thread.start()
        if self.damage:
            self._wake.set()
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

    def _load(self, trip_names: Collection[str] | None) -> Settings:
        remedy = "move it away to start from the rig file's settings"
        try:
            content = self._path.read_bytes()
            settings, lost = _read(content.decode("utf-8-sig", "replace"), trip_names)
        except FileNotFoundError:
            return Settings()
        except OSError as error:
            raise InputError(f"{self._path}: cannot be read: {error.strerror}; {remedy}") from None
        except InputError as error:
            raise InputError(f"{self._path}: {error}; {remedy}") from None
        if lost is not None:
            self._damaged = content
            self.damage = (
                f"{self._path} was damaged, and is kept as {copy_path(self._path, content).name}. "
                f"Check {', '.join(lost) or 'the settings'}"
            )
            _log.warning("%s", self.damage)
        return settings

    def _work(self) -> None:
        while True:
            self._wake.wait(_RETRY_S if self.trouble else None)
            self._wake.clear()
            closing = self._closing
            asked = [self._asked.popleft() for _ in range(len(self._asked))]
            wanted = self._wanted
            if wanted != self._saved or self.trouble or self._damaged is not None:
                try:
                    if self._damaged is not None:
                        keep_copy(self._path, self._damaged)
                        self._damaged = None
                    with replacing(self._path) as draft:
                        draft.write_text(_text_of(wanted), encoding="utf-8")
                    self._saved, self.trouble = wanted, ""
                except (OSError, InputError) as error:
                    self.trouble = f"Setpoints and tunings cannot be saved ({error})"
            for saved in asked:
                saved.set_result(not self.trouble)
            if closing:
                return


def _text_of(settings: Settings) -> str:
    stored = settings.model_dump(mode="json")
    sums: dict[str, Any] = {name: checksum(value) for name, value in stored.items()}
    sums["loops"] = [checksum(loop) for loop in stored["loops"]]
    return json.dumps(stored | {"checksums": sums}, indent=1)


def _read(text: str, trip_names: Collection[str] | None) -> tuple[Settings, list[str] | None]:
    """The undamaged records, and what is lost; None if the file has no damage.

    Files from the first release have no checksums. If the trips are in doubt, one is latched.
    """
    whole = whole_object(text)
    stored = _salvaged(text) if whole is None else whole
    sums = stored.get("checksums")
    sums = sums if isinstance(sums, dict) else {}
    version = stored.get("format", 1)
    if whole and isinstance(version, int) and version > 1 and sums.get("format") != checksum(1):
        raise InputError("format: is from a newer release")
    is_whole = whole is not None and whole.keys() <= {*Settings.model_fields, "checksums"}

    def is_sound(name: str) -> bool:
        if name not in stored:
            return (
                is_whole and not sums and "file_aim" not in stored
            )  # Then it was written by hand.
        value = stored[name]
        return _fits({name: value}) and sums.get(name, checksum(value)) == checksum(value)

    sound: dict[str, Any] = {}
    lost = []
    for what, names in _PAIRS.items():
        if all(map(is_sound, names)):
            sound |= {name: stored[name] for name in names if name in stored}
        else:
            lost.append(what)

    loops, loop_sums = _records(text, stored, "loops", "output"), sums.get("loops")
    sound["loops"] = [
        loop
        for loop in loops
        if _fits({"loops": [loop]})
        and (not isinstance(loop_sums, list) or checksum(loop) in loop_sums)
    ]
    count = max(len(loops), len(loop_sums) if isinstance(loop_sums, list) else 0)
    if len(sound["loops"]) < count or not (is_whole or isinstance(stored.get("loops"), list)):
        lost.append("the setpoints and tunings")

    trips = _records(text, stored, "trips", "message")
    sound["trips"] = [trip for trip in trips if _fits({"trips": [trip]})]
    names_are_known = trip_names is None or all(t["name"] in trip_names for t in sound["trips"])
    if not (is_sound("trips") and ("trips" in sums or names_are_known)):
        lost.append("the trips")
        doubt = {"name": INTERNAL_ERROR, "message": _TRIP_IN_DOUBT, "time": datetime.now(UTC)}
        sound["trips"].append(doubt)
    is_damaged = lost or not is_whole or version != 1
    return Settings.model_validate(sound), lost if is_damaged else None


def _salvaged(text: str) -> dict[str, Any]:
    """The top-level members of a file that is no longer JSON."""
    head, _, tail = text.partition('"checksums"')
    found = dict(reversed(list(members(head))))
    # Each loop has a `loop_set` too, but only the file's own comes directly before `file_loop_set`.
    keys = [key for key, _ in members(head)]
    if ("loop_set", "file_loop_set") not in pairwise(keys):
        found.pop("loop_set", None)
    return found | {"checksums": dict(members(tail))}


def _records(text: str, stored: dict[str, Any], name: str, field: str) -> list[Any]:
    """The list of that name or, if the list is damaged, every object that has `field`."""
    if isinstance(listed := stored.get(name), list):
        return listed
    return [found for found in objects(text) if field in found]


def _fits(fields: dict[str, Any]) -> bool:
    try:
        Settings.model_validate(fields)
    except ValidationError:
        return False
    return True
