"""A run's record: one directory of files that other programs can read too."""

import io
from collections.abc import Iterable
from dataclasses import dataclass, field
from datetime import datetime
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Literal
from zipfile import ZIP_DEFLATED, ZipFile

from pydantic import BaseModel, ConfigDict, TypeAdapter, ValidationError

from kaibel.experiments.records.data_lines import is_header, is_row, repaired_header
from kaibel.experiments.records.prompts import Answer, OpenPrompt, answers_in
from kaibel.experiments.records.step_spans import StepSpan, step_spans
from kaibel.history.records import Event
from kaibel.history.recovery.damage import DamageLog
from kaibel.plant.errors import InputError
from kaibel.plant.lab_samples import LabSample
from kaibel.plant.rig import Rig, load_rig
from kaibel.plant.tags import purity_tag, tags_of
from kaibel.supervisor.actors import Role

if TYPE_CHECKING:
    import pandas as pd

INFO_FILE, PLAN_FILE, RIG_FILE, PLANT_FILE = "run.json", "plan.toml", "rig.toml", "plant.toml"
DATA_FILE, EVENTS_FILE, REPORT_FILE = "data.csv", "events.jsonl", "report.html"
DISTRUSTED_FILE = "distrusted.csv"
RECORD_FILES = (INFO_FILE, PLAN_FILE, RIG_FILE, DATA_FILE, EVENTS_FILE, DISTRUSTED_FILE)

IDLE: dict[str, object] = {"doing": "", "due": None, "prompt": None}
"""The details of a run that has ended."""

EVENT = TypeAdapter(Event)

Status = Literal["queued", "running", "paused", "finished", "aborted", "failed", "interrupted"]


class _Stored(BaseModel):
    model_config = ConfigDict(
        frozen=True, use_attribute_docstrings=True, json_schema_serialization_defaults_required=True
    )


class Mark(_Stored):
    """A span of the run that its report looks into."""

    kind: Literal["steady", "case", "step_test"]
    start: datetime
    end: datetime
    label: str = ""
    """A case's values, or a step test's output."""
    settings: dict[str, float | list[float] | str] = {}
    """The same by name, in the stored units. Both include those of the grids around it."""
    moved: datetime | None = None
    """This and the rest are for step tests."""
    size: float = 0.0
    sensor: str = ""
    gain: float = 0.0
    integral_time_s: float = 0.0


class RunInfo(_Stored):
    format: Literal[1] = 1
    id: int
    name: str
    description: str = ""
    owner: str
    role: Role
    """The owner's, with which the plan acts."""
    status: Status = "queued"
    reason: str = ""
    """Why it is paused, or did not finish."""
    doing: str = ""
    due: datetime | None = None
    """When the present wait ends, or the present prompt times out."""
    prompt: OpenPrompt | None = None
    """What a person is asked to do or to enter."""
    steps_done: int = 0
    steps: int
    queued: datetime
    started: datetime | None = None
    ended: datetime | None = None
    version: str
    """Of kaibel."""
    seed: int
    simulated: bool
    marks: list[Mark] = []
    plan_checksum: str = ""
    """Of the plan's text, so that a damaged plan is never run."""

    @property
    def has_ended(self) -> bool:
        return self.status not in ("queued", "running", "paused")

    @property
    def actor(self) -> str:
        """The name under which the run gives its commands."""
        return f"run {self.id} of {self.owner}"

    def covers(self, time: datetime) -> bool:
        return self.started is not None and self.started <= time <= (self.ended or time)


@dataclass(frozen=True)
class Record:
    """Reads a run's directory, also while the run goes on or after a crash.

    A damaged line of its events or data stays in the file, and is skipped and reported.
    """

    directory: Path
    damage: DamageLog = field(default_factory=DamageLog, compare=False, repr=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "directory", Path(self.directory))

    @cached_property
    def info(self) -> RunInfo:
        path = self.directory / INFO_FILE
        try:
            return RunInfo.model_validate_json(path.read_bytes())
        except OSError as error:
            raise InputError(f"{path}: cannot be read: {error.strerror}") from None
        except ValidationError as error:
            first = error.errors()[0]
            place = "".join(f"{step}: " for step in first["loc"])
            raise InputError(f"{path}: {place}{first['msg']}") from None

    @cached_property
    def rig(self) -> Rig:
        return load_rig(self.directory / RIG_FILE)

    @cached_property
    def plan_text(self) -> str:
        return self._read(PLAN_FILE).decode(errors="replace")

    @cached_property
    def events(self) -> list[Event]:
        events, damaged = [], []
        for number, line in enumerate(self.lines(EVENTS_FILE).split(b"\n")[:-1], 1):
            try:
                events.append(EVENT.validate_json(line))
            except ValidationError:
                damaged.append(number)
        self._report(EVENTS_FILE, damaged)
        return events

    @cached_property
    def data(self) -> "pd.DataFrame":
        """By time and tag; NaN where a value was stale or bad."""
        import pandas as pd

        if not (content := self._sound_rows()):
            return pd.DataFrame(index=pd.DatetimeIndex([], tz="UTC", name="time"))
        try:
            table = pd.read_csv(io.BytesIO(content), index_col="time").astype(float)
            return table.set_axis(pd.to_datetime(table.index, utc=True, format="ISO8601"))
        except ValueError as error:
            raise InputError(f"{self.directory / DATA_FILE}: {error}") from None

    @cached_property
    def readings(self) -> "pd.DataFrame":
        """`data`, with the temperatures that the cross-checks found bad, as they were read."""
        table, damaged = self.data.copy(), []
        rows = {time: row for row, time in enumerate(table.index)}
        columns = {tag: column for column, tag in enumerate(table)}
        for number, line in enumerate(self.lines(DISTRUSTED_FILE).split(b"\n")[1:-1], 2):
            try:
                time, tag, value = line.decode().split(",")
                if (row := rows.get(datetime.fromisoformat(time))) is not None:
                    table.iat[row, columns[tag]] = float(value)
            except (ValueError, KeyError):
                damaged.append(number)
        self._report(DISTRUSTED_FILE, damaged)
        return table

    @cached_property
    def samples(self) -> list[LabSample]:
        """Those drawn during the run, whenever they were entered, but for withdrawn ones."""
        from kaibel.history.lab_samples import fold

        try:
            stored = fold(event for event in self.events if self.info.covers(event.time))
        except (KeyError, TypeError, ValueError):
            raise InputError(f"{self.directory / EVENTS_FILE}: a sample is damaged") from None
        kept = (each.sample for each in stored.values() if each.status != "withdrawn")
        return sorted(kept, key=lambda sample: sample.drawn)

    @cached_property
    def steps(self) -> list[StepSpan]:
        """Which step ran when. Pauses are left out, so a step may have several spans."""
        own = [event for event in self.events if event.actor == self.info.actor]
        return step_spans(own, self.info.ended or self.data.index.max()) if own else []

    @cached_property
    def answers(self) -> list[Answer]:
        """To the plan's prompts."""
        return answers_in(event for event in self.events if event.actor == self.info.actor)

    def zipped(self) -> bytes:
        content = io.BytesIO()
        with ZipFile(content, "w", ZIP_DEFLATED, compresslevel=1) as packed:
            for name in RECORD_FILES:
                packed.writestr(name, self._read(name))
        return content.getvalue()

    def between(self, mark: Mark) -> "pd.DataFrame":
        return self.data[(self.data.index >= mark.start) & (self.data.index <= mark.end)]

    def export(self, suffix: Literal["csv", "parquet"]) -> bytes:
        return self._sound_rows() if suffix == "csv" else self.data.to_parquet(compression="zstd")

    def lines(self, name: str) -> bytes:
        """A file without its last line, if that is still being written or a crash tore it."""
        content = self._read(name)
        return content[: content.rfind(b"\n") + 1]

    def _sound_rows(self) -> bytes:
        if not (lines := self.lines(DATA_FILE).split(b"\n")[:-1]):
            return b""
        header, *rows = lines
        if not is_header(header, rows):
            self._report(DATA_FILE, [1])
            truths = [f"true_{purity_tag(name)}" for name in self.rig.products]
            tags = [*tags_of(self.rig), *(truths if self.info.simulated else ())]
            header = repaired_header(lines, tags)
        commas = header.count(b",")
        sound = {n: row for n, row in enumerate(rows, 2) if is_row(row, commas)}
        self._report(DATA_FILE, [n for n in range(2, len(lines) + 1) if n not in sound])
        return b"\n".join([header, *sound.values(), b""])

    def _report(self, name: str, numbers: list[int]) -> None:
        if numbers:
            more = f" and {len(numbers) - 1} more" if numbers[1:] else ""
            self.damage.report(f"{self.directory / name}: damage in line {numbers[0]}{more}")

    def _read(self, name: str) -> bytes:
        try:
            return (self.directory / name).read_bytes()
        except FileNotFoundError:
            return b""
        except OSError as error:
            raise InputError(f"{self.directory / name}: cannot be read: {error.strerror}") from None


def event_lines(events: Iterable[Event]) -> bytes:
    return b"".join(map(_event_line, events))


def _event_line(event: Event) -> bytes:
    try:
        return EVENT.dump_json(event) + b"\n"
    except ValueError:  # a refused request can hold half a character
        plain = Event(event.time, event.kind, event.action, accepted=event.accepted)
        return EVENT.dump_json(plain) + b"\n"
