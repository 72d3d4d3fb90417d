"""The rig file's I/O map: devices, and the channel of each tag."""

from collections.abc import Iterator, Mapping

from kaibel.plant.rig.base import Name, Positive, Problem, Table
from kaibel.plant.rig.instruments import Actuator, Sensor


class Channel(Table):
    address: int


class Watchdog(Table):
    timeout_s: Positive = 2.5


class Device(Table):
    channels: dict[Name, Channel]
    watchdog: Watchdog | None = None


def io_problems(
    devices: Mapping[str, Device], sensors: Mapping[str, Sensor], actuators: Mapping[str, Actuator]
) -> Iterator[Problem]:
    """What is wrong between the devices and the tags."""
    yield from ()
