"""What one scan publishes. It never changes afterwards, so any thread may read it."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime
from typing import NamedTuple

from kaibel.control.alarms import AlarmState
from kaibel.control.interlocks import InterlockState
from kaibel.control.purity.planner import Advice
from kaibel.control.purity.settings import PurityMode, PuritySpec
from kaibel.control.regulatory.loop import LoopState
from kaibel.drivers.protocol import Link
from kaibel.estimator.estimate import Estimate
from kaibel.history.records import Event, RecorderStatus
from kaibel.plant.readings import Quality, Reading
from kaibel.plant.rig.schema.operation import PlantState
from kaibel.supervisor.commands.dispatcher import ExecutedCommand


class EstimateState(NamedTuple):
    estimate: Estimate | None
    quality: Quality
    reason: str


class PurityStatus(NamedTuple):
    mode: PurityMode
    aim: PuritySpec
    holding: str = ""
    """Why it has no advice and makes no move."""
    advice: Advice | None = None
    advised_at: datetime | None = None
    solve_s: float = 0.0


@dataclass(frozen=True, slots=True)
class Snapshot:
    time: datetime
    scan: int
    """Counts from 1."""
    plant_state: PlantState
    tags: Mapping[str, Reading]
    """Every tag of `kaibel.plant.tags.tags_of`. An output on a lost link is stale."""
    loop_set: str | None
    loops: Mapping[str, LoopState]
    alarms: tuple[AlarmState, ...]
    interlocks: tuple[InterlockState, ...]
    links: Mapping[str, Link]
    estimate: EstimateState
    purity: PurityStatus
    history: RecorderStatus
    taken: tuple[ExecutedCommand, ...]
    """The commands that this scan carried out."""
    events: tuple[Event, ...]
    """What the audit trail has gained since the scan before."""
