"""The rig's static description, from which the console draws the column."""

from typing import Literal, get_args

from fastapi import APIRouter

from kaibel.api.context import Running
from kaibel.api.schemas.base import Reply
from kaibel.history.records import EventKind
from kaibel.plant.interlocks import interlocks_of
from kaibel.plant.model.layout import Layout
from kaibel.plant.protections import lost_protections
from kaibel.plant.rig import Rig
from kaibel.plant.rig.schema.instruments import SensorKind
from kaibel.plant.rig.schema.operation import Priority
from kaibel.plant.tags import mass_tag, purity_tag, sd_tag, setpoint_tag, tags_of
from kaibel.plant.thermodynamics.components import molar_mass
from kaibel.plant.units.display import DisplayUnit, display_unit, display_units

router = APIRouter(tags=["state"])


class Outlet(Reply):
    """The fraction named `split` goes to `split_to`, and the rest to `to`."""

    to: str
    """A section."""
    split: str | None
    """A funnel's output tag, or a vapour split's estimate tag."""
    split_to: str | None
    """A section or a product."""


class Section(Reply):
    name: str
    first_stage: int
    """Its top."""
    last_stage: int
    liquid: Outlet | None
    """Leaves its last stage. Null for the reboiler, whose liquid is the bottom product."""
    vapour: Outlet | None
    """Leaves its first stage. Null for the condenser."""


class Feed(Reply):
    liquid_to: str
    liquid_stage: int
    vapour_to: str
    vapour_stage: int
    composition: list[float]
    q: float


class Product(Reply):
    component: str
    min_purity: float
    stage: int
    """Whose liquid it is drawn from."""
    tag: str
    sd_tag: str
    mass_tag: str | None = None
    """The purity by mass, if the rig shows mass fractions. It has an `_sd` twin too."""


class Sensor(Reply):
    kind: SensorKind
    stage: int | None
    reference_c: float | None
    """Its temperature at the operating point."""


class Actuator(Reply):
    min: float
    """Also its safe value."""
    max: float
    operating_point: float
    is_funnel: bool


class Output(Reply):
    """One of the lab's own, which the column's model does not know."""

    min: float
    max: float
    safe: float
    operating_point: float
    needs: str | None
    """It is held at its safe value while this other output is off."""


class Display(Reply):
    """The rig file's choice of unit. The value shown is the stored one × factor + offset."""

    unit: str
    stored: str
    factor: float
    offset: float

    @classmethod
    def of(cls, stored: str, shown: DisplayUnit) -> "Display":
        return cls(unit=shown.unit, stored=stored, **shown.convert._asdict())


class Tag(Reply):
    unit: str
    role: Literal["sensor", "output", "setpoint", "estimate", "computed"]
    description: str
    display: Display | None = None


class LoopWiring(Reply):
    sensor: str
    spares: list[str]
    setpoint_tag: str


class Limit(Reply):
    tag: str
    above: float | None
    below: float | None


class AlarmLimit(Limit):
    priority: Priority


class RigDescription(Reply):
    name: str
    demo: bool
    """The rig is the demo's simulation, and the routes under /api/simulation exist."""
    scan_s: float
    pressure_kpa: float
    components: list[str]
    molar_masses: list[float] | None = None
    """In g/mol, if the rig shows mass fractions."""
    sections: list[Section]
    """In order of stage: `condenser` first and `reboiler` last."""
    feed: Feed
    products: dict[str, Product]
    sensors: dict[str, Sensor]
    actuators: dict[str, Actuator]
    outputs: dict[str, Output] = {}
    tags: dict[str, Tag]
    temperature: Display = Display.of("°C", DisplayUnit("°C"))
    temperature_difference: Display = Display.of("K", DisplayUnit("K"))
    lost_protections: dict[str, str] = {}
    """What follows from each protection that this rig does without."""
    loops: dict[str, LoopWiring]
    """The loops that are always present, by output."""
    loop_sets: dict[str, dict[str, LoopWiring]]
    """Alternative groups of loops; the state names the one in use."""
    interlock_limits: dict[str, Limit]
    alarm_limits: dict[str, AlarmLimit]
    """The rig file's own alarms."""
    event_kinds: list[EventKind]
    """What the audit trail can hold."""


@router.get("/rig")
def describe_rig(context: Running) -> RigDescription:
    """The column's layout, instruments, limits and loops."""
    rig, reference_c = context.service.rig, context.service.supervisor.reference_c
    layout, control = Layout(rig), rig.control
    shown, by_mass = display_units(rig), rig.display.by_mass
    return RigDescription(
        name=rig.name,
        demo=context.simulation is not None,
        scan_s=control.scan_s,
        pressure_kpa=rig.column.pressure_kpa,
        components=rig.mixture.components,
        molar_masses=[*map(molar_mass, rig.mixture.components)] if by_mass else None,
        sections=_sections(rig),
        feed=Feed(
            liquid_stage=layout.feed_liquid_stage,
            vapour_stage=layout.feed_vapour_stage,
            **rig.feed.model_dump(),
        ),
        products={
            name: Product(
                stage=layout.product_stages[name],
                tag=purity_tag(name),
                sd_tag=sd_tag(purity_tag(name)),
                mass_tag=mass_tag(purity_tag(name)) if by_mass else None,
                **product.model_dump(),
            )
            for name, product in rig.products.items()
        },
        sensors={
            tag: Sensor(kind=sensor.kind, stage=sensor.stage, reference_c=reference_c.get(tag))
            for tag, sensor in rig.sensors.items()
        },
        actuators={
            tag: Actuator(
                min=0,
                max=rig.actuators[tag].max,
                operating_point=value,
                is_funnel=tag in rig.funnel_tags,
            )
            for tag, value in rig.operating_outputs.items()
        },
        outputs={
            tag: Output(operating_point=own.usual, **own.model_dump())
            for tag, own in rig.outputs.items()
        },
        tags={
            name: Tag(
                unit=tag.unit,
                role=tag.role,
                description=tag.description,
                display=Display.of(tag.unit, shown[name]),
            )
            for name, tag in tags_of(rig).items()
        },
        temperature=Display.of("°C", display_unit(rig, "°C")),
        temperature_difference=Display.of("K", display_unit(rig, "K", difference=True)),
        lost_protections=lost_protections(rig),
        loops=_wiring(rig, None),
        loop_sets={name: _wiring(rig, name) for name in control.sets},
        interlock_limits={n: Limit.model_validate(i) for n, i in interlocks_of(rig).items()},
        alarm_limits={n: AlarmLimit.model_validate(alarm) for n, alarm in rig.alarms.items()},
        event_kinds=list(get_args(EventKind)),
    )


def _sections(rig: Rig) -> list[Section]:
    liquid, vapour = rig.column.liquid_outlets(), rig.column.vapour_outlets()
    return [
        Section(
            name=name,
            first_stage=stages[0],
            last_stage=stages[-1],
            liquid=Outlet.model_validate(liquid[name]) if name in liquid else None,
            vapour=Outlet.model_validate(vapour[name]) if name in vapour else None,
        )
        for name, stages in rig.column.stage_ranges().items()
    ]


def _wiring(rig: Rig, loop_set: str | None) -> dict[str, LoopWiring]:
    loops = rig.control.sets[loop_set] if loop_set else rig.control.loops
    return {
        name: LoopWiring(sensor=loop.sensor, spares=loop.spares, setpoint_tag=setpoint_tag(name))
        for name, loop in loops.items()
    }
