"""The interface between the simulated rig and the protocol servers of its I/O devices."""

from collections.abc import Mapping
from typing import Literal, Protocol

DeviceFault = Literal["link_down", "slow_link", "program_stopped"]

SLOW_LINK_DELAY_S = 0.15
"""How long, in real time, a server holds back each reply on a slow link."""


class Field(Protocol):
    """Every method is thread-safe, and first brings the simulation up to its clock's time."""

    def sensors(self) -> Mapping[str, float]:
        """What each sensor reports, in engineering units. An open wire is NaN."""

    def outputs(self) -> Mapping[str, float]:
        """The output values that the devices hold; zero after their watchdog has expired."""

    def set_output(self, tag: str, value: float) -> None:
        """Give a power, a flow or a funnel's duty fraction. The device pulses such a funnel."""

    def set_coil(self, tag: str, energised: bool) -> None:
        """Switch a funnel's solenoid directly."""

    def feed_watchdog(self, device: str) -> None:
        """Arm or restart the device's watchdog, which on expiry zeroes that device's outputs."""

    def heartbeat(self, device: str) -> int:
        """A counter that the device's program advances ten times a second while it runs."""

    def device_fault(self, device: str) -> DeviceFault | None:
        """The fault injected into this device, if any.

        With `link_down` the server must not answer. With `program_stopped` it answers and
        accepts writes, while the field freezes that device's sensors and heartbeat and holds
        its physical outputs at zero.
        """
