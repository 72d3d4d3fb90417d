"""A scan's snapshot as clients see it."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

from kaibel.api.schemas.base import Reply, Time
from kaibel.api.schemas.purity import PuritySummary
from kaibel.control.alarms import Status
from kaibel.control.regulatory.loop import ShownMode
from kaibel.experiments.records.prompts import OpenPrompt
from kaibel.experiments.records.record import Status as RunStatus
from kaibel.plant.readings import Quality, Reading, worst
from kaibel.plant.rig.schema.operation import PlantState, Priority
from kaibel.plant.tags import tags_of

if TYPE_CHECKING:  # the client imports these schemas, and needs none of the service
    from kaibel.experiments.runtime.runner import Runner
    from kaibel.supervisor.service import Service
    from kaibel.supervisor.snapshot import Snapshot

NOT_SCANNING = "the scan has stopped"
_DECIMALS = 6


class TagValue(Reply):
    value: bool | float | None
    """A switch is a boolean. A bad value is null."""
    unit: str
    quality: Quality
    reason: str
    """Why the quality is not good."""
    time: Time
    """When the value was obtained. A stale value keeps its old time."""


class Loop(Reply):
    mode: ShownMode
    """`external`: a user's own controller has the output."""
    sensor: str
    """The sensor in use, which may be a spare."""
    on_spare: bool
    holding: bool
    """In auto, but keeping its output because no sensor can be trusted."""
    measurement: float | None
    """In the sensor's unit; a temperature is compensated for pressure."""
    quality: Quality
    setpoint: float
    setpoint_min: float
    setpoint_max: float
    output: float
    output_min: float
    output_max: float
    gain: float
    integral_time_s: float


class Alarm(Reply):
    name: str
    priority: Priority
    status: Status
    """`returned` has cleared, but nobody has acknowledged it."""
    active: bool
    """Its condition holds now."""
    message: str
    since: Time
    shelvable: bool
    shelved_for_s: float | None
    """The time left on the shelf."""


class Trip(Reply):
    message: str
    time: Time


class Interlock(Reply):
    name: str
    description: str
    standing: bool
    """The cause is there now, or cannot be seen to have gone; a reset is refused."""
    trip: Trip | None
    """Set from the trip until its reset."""
    first: bool
    """This was the first cause."""
    allows: list[str]
    """Outputs that a person may still move while it is tripped."""


class Link(Reply):
    up: bool
    reason: str
    round_trip_s: float | None
    failures: int
    """Failed exchanges since the start."""


class Profile(Reply):
    """Indexed by stage, from the condenser at 0; then by component, in the rig's order."""

    quality: Quality
    reason: str
    fractions: list[list[float]]
    """Liquid mole fractions."""
    fractions_sd: list[list[float]]
    temperatures_c: list[float]


class ActiveRun(Reply):
    id: int
    name: str
    status: RunStatus
    reason: str
    doing: str
    due: Time | None = None
    """When the present wait ends, or the prompt times out."""
    prompt: OpenPrompt | None = None
    """What the plan asks a person to do or to enter."""
    steps_done: int
    steps: int


class State(Reply):
    time: Time
    """Of the scan. In the demo it is simulated time, as are all times."""
    scan: int
    fresh: bool
    """False if the scan has hung or ended. Every value is then stale."""
    plant_state: PlantState
    tags: dict[str, TagValue]
    loop_set: str | None
    loops: dict[str, Loop]
    """By the name of each loop's output."""
    alarms: list[Alarm]
    """Every alarm that is not normal, the most urgent first."""
    interlocks: list[Interlock]
    links: dict[str, Link]
    profile: Profile | None
    """The estimated composition of every stage; null while there is no estimate."""
    purity_control: PuritySummary
    run: ActiveRun | None
    """The plan, start-up or shutdown that is running or paused."""


def readings_of(snapshot: "Snapshot", fresh: bool) -> Mapping[str, Reading]:
    """The snapshot's tags, none of them good if no scan has followed it in time."""
    if fresh:
        return snapshot.tags
    return {tag: r.marked(Quality.STALE, NOT_SCANNING) for tag, r in snapshot.tags.items()}


class StateFeed:
    """Serialises each snapshot once, however many clients ask for it."""

    def __init__(self, service: "Service", runner: "Runner | None" = None) -> None:
        self._service, self._runner = service, runner
        self._units = {name: tag.unit for name, tag in tags_of(service.rig).items()}
        self._shown: tuple[int, bool] | None = None
        self._json = b""

    def json(self) -> bytes:
        """The state as JSON. The same object is returned until the state changes."""
        fresh, snapshot = self._service.pacer.is_fresh, self._service.supervisor.snapshot
        if (snapshot.scan, fresh) != self._shown:
            self._json = self._state(snapshot, fresh).model_dump_json().encode()
            self._shown = (snapshot.scan, fresh)
        return self._json

    def _state(self, snapshot: "Snapshot", fresh: bool) -> State:
        at_best = Quality.GOOD if fresh else Quality.STALE
        profile = None
        if estimate := snapshot.estimate.estimate:
            profile = Profile(
                quality=worst(snapshot.estimate.quality, at_best),
                reason=snapshot.estimate.reason if fresh else NOT_SCANNING,
                fractions=estimate.fractions.round(_DECIMALS).tolist(),
                fractions_sd=estimate.fractions_sd.round(_DECIMALS).tolist(),
                temperatures_c=estimate.temperatures_c.round(3).tolist(),
            )
        return State(
            time=snapshot.time,
            scan=snapshot.scan,
            fresh=fresh,
            plant_state=snapshot.plant_state,
            tags={tag: self._tag(tag, r) for tag, r in readings_of(snapshot, fresh).items()},
            loop_set=snapshot.loop_set,
            loops={
                name: Loop.model_validate(loop._replace(quality=worst(loop.quality, at_best)))
                for name, loop in snapshot.loops.items()
            },
            alarms=[Alarm.model_validate(alarm) for alarm in snapshot.alarms],
            interlocks=[Interlock.model_validate(each) for each in snapshot.interlocks],
            links={name: Link.model_validate(link) for name, link in snapshot.links.items()},
            profile=profile,
            purity_control=PuritySummary.of(snapshot.purity),
            run=ActiveRun.model_validate(run)
            if (run := self._runner and self._runner.active)
            else None,
        )

    def _tag(self, tag: str, reading: Reading) -> TagValue:
        unit, value = self._units[tag], reading.value
        return TagValue(
            value=bool(value) if unit == "bool" and value is not None else value,
            unit=unit,
            quality=reading.quality,
            reason=reading.reason,
            time=reading.time,
        )
