"""The whole rig file."""

from pathlib import Path
from typing import Annotated, Literal

from pydantic import Field, PrivateAttr

from kaibel.plant.rig.schema.auxiliaries import Computed, Output, Simulated
from kaibel.plant.rig.schema.base import Name, Table, Text
from kaibel.plant.rig.schema.chromatograph import Chromatograph
from kaibel.plant.rig.schema.display import Display
from kaibel.plant.rig.schema.estimator import Estimation
from kaibel.plant.rig.schema.instruments import BOTTOMS, FEED, HEATER, Actuator, Funnels, Sensor
from kaibel.plant.rig.schema.io_map import Device
from kaibel.plant.rig.schema.operation import Alarm, Control, Interlock, Notify, Safety
from kaibel.plant.rig.schema.process import Column, Feed, Mixture, Product
from kaibel.plant.rig.schema.purity_control import PurityControl
from kaibel.plant.rig.schema.service import Server, Storage
from kaibel.plant.rig.schema.simulator import Simulator

FORMAT = 1


class Rig(Table):
    """A checked rig file. Get one from `load_rig` or `parse_rig`."""

    format: Literal[1]
    name: Text
    mixture: Mixture
    feed: Feed
    column: Column
    products: dict[Name, Product]
    sensors: Annotated[dict[Name, Sensor], Field(max_length=500)] = {}
    actuators: dict[Name, Actuator]
    outputs: Annotated[dict[Name, Output], Field(max_length=100)] = {}
    """The lab's own outputs, which the column's model does not know."""
    computed: Annotated[dict[Name, Computed], Field(max_length=100)] = {}
    absent: dict[Name, Text] = {}
    """The usual instruments that this rig lacks, each with a remark."""
    funnels: Funnels = Funnels()
    control: Control = Control()
    purity_control: PurityControl = PurityControl()
    estimator: Estimation = Estimation()
    gc: Chromatograph | None = None
    interlocks: dict[Name, Interlock] = {}
    safety: Safety = Safety()
    alarms: dict[Name, Alarm] = {}
    notify: Notify = Notify()
    devices: dict[Name, Device] = {}
    display: Display = Display()
    storage: Storage = Storage()
    server: Server = Server()
    simulator: Simulator = Simulator()
    simulated: dict[Name, Simulated] = {}

    _directory: Path = PrivateAttr(default_factory=Path.cwd)
    _text: str = PrivateAttr(default="")

    def __hash__(self) -> int:
        """Rigs are hashable so that results derived from one can be cached."""
        return hash(self.model_dump_json(include={"name", "column", "control"}))

    def path(self, relative: str) -> Path:
        """A path named in the rig file, relative to that file's directory."""
        return self._directory / Path(relative).expanduser()

    @property
    def temperature_stages(self) -> dict[str, int]:
        return {tag: s.stage for tag, s in self.sensors.items() if s.stage is not None}

    @property
    def offsets_k(self) -> dict[str, float]:
        return {tag: self.sensors[tag].offset_k for tag in self.temperature_stages}

    @property
    def funnel_tags(self) -> list[str]:
        return [tag for tag in self.actuators if tag not in (HEATER, FEED, BOTTOMS)]

    @property
    def draw_tags(self) -> dict[str, str]:
        """The funnels that draw a product, each with that product, in the order of the stages."""
        outlets = self.column.liquid_outlets().values()
        return {o.split: o.split_to for o in outlets if o.split and o.split_to in self.products}

    @property
    def purity_limits(self) -> dict[str, float]:
        return {name: product.min_purity for name, product in self.products.items()}

    @property
    def nominal_outputs(self) -> dict[str, float]:
        return {tag: actuator.nominal for tag, actuator in self.actuators.items()}

    @property
    def operating_outputs(self) -> dict[str, float]:
        return self.nominal_outputs | self.control.operating_point

    @property
    def safe_outputs(self) -> dict[str, float]:
        """Of the actuators and the lab's own outputs."""
        return dict.fromkeys(self.actuators, 0.0) | {t: o.safe for t, o in self.outputs.items()}

    @property
    def all_outputs(self) -> dict[str, Output]:
        """The actuators, at the operating point, and then the lab's own outputs."""
        return {
            tag: Output.model_construct(max=self.actuators[tag].max, safe=0.0, nominal=value)
            for tag, value in self.operating_outputs.items()
        } | self.outputs
