"""Commissioning warnings about a device, even one whose points can all be read."""

import math
from collections.abc import Iterator, Mapping

from kaibel.drivers.codec import to_raw
from kaibel.drivers.commissioning.diagnosis import listed
from kaibel.drivers.commissioning.scan_budget import stall_limit_s
from kaibel.plant.interlocks import describe, interlocks_of
from kaibel.plant.rig import Rig
from kaibel.plant.rig.schema.instruments import FEED, HEATER
from kaibel.plant.rig.schema.io_map import Device
from kaibel.plant.tags import tags_of
from kaibel.plant.thermodynamics.boiling_range import BoilingRange

_OFF_WITHIN_S = 5.0
_ROOM_C = (8.0, 40.0)
_BEYOND_BOILING_K = 20.0
_FACTORS = (0.1, 10, 0.01, 100, 0.001, 1000)

DeviceWarnings = Iterator[tuple[str, str]]
"""Each is a cause and a message."""


def device_warnings(
    rig: Rig, device: Device, values: Mapping[str, float], read_s: float = 0.0
) -> DeviceWarnings:
    """The warnings for a device. `values` are its sensors'. `read_s` is no longer used."""
    yield from _unlikely_values(rig, device, values)
    yield from _trips(rig, values)
    yield from _watchdog(rig, device)
    yield from _fall_backs(rig, device)
    yield from _long_time_out(rig, device)


def _unlikely_values(rig: Rig, device: Device, values: Mapping[str, float]) -> DeviceWarnings:
    """Warn of values that are implausible for this column, whether it is cold or boiling."""
    kpa = rig.column.pressure_kpa
    lightest_c, heaviest_c = BoilingRange(rig).range_c(kpa)
    coldest_c = min(_ROOM_C[0], lightest_c - _BEYOND_BOILING_K)
    hottest_c = max(_ROOM_C[1], heaviest_c + _BEYOND_BOILING_K)
    limits = {"temperature": (coldest_c, hottest_c), "pressure": (kpa / 2, kpa * 2)}
    for kind, (low, high) in limits.items():
        tags = [tag for tag in values if rig.sensors[tag].kind == kind]
        if not (odd := [tag for tag in tags if not low <= values[tag] <= high]):
            continue
        message = f"{listed(odd)}: not from {math.floor(low)} to {math.ceil(high)}"
        message += f" {tags_of(rig)[odd[0]].unit}, as a {kind} of this column would be"
        offsets = {tag: device.channels[tag].offset for tag in odd}
        for factor in _FACTORS:
            if all(low <= (values[t] - o) * factor + o <= high for t, o in offsets.items()):
                message += f"; wrong scale? {factor:g} times the `scale` would fit"
                break
        yield "unlikely_value", message


def _trips(rig: Rig, values: Mapping[str, float]) -> DeviceWarnings:
    for name, limit in interlocks_of(rig).items():
        if limit.tag in values and limit.excess(values[limit.tag]) > 0:
            tag = tags_of(rig)[limit.tag]
            keys = "`invert`" if tag.unit == "bool" else "`scale` and `offset`"
            advice = f"If that is not so, check the wiring of {limit.tag}, and its {keys}"
            yield "would_trip", f"{name} would trip: {describe(limit, tag)}. {advice}"


def _fall_backs(rig: Rig, device: Device) -> DeviceWarnings:
    """Most watchdogs write zero, which need not be safe for a lab's own output."""
    for tag, output in rig.outputs.items():
        if (
            tag in device.channels
            and output.safe
            and (raw := to_raw(device.channels[tag], output.safe))
        ):
            advice = f"set the device to fall back to raw {raw:g} when its watchdog expires"
            yield "fall_back", f"{tag} is safe at {output.safe:g}, not at zero: {advice}"


def _long_time_out(rig: Rig, device: Device) -> DeviceWarnings:
    """The loss of a device that has outputs trips the rig in any case."""
    limit_s = min(stall_limit_s(rig, other) for other in rig.devices.values())
    scan_s, timeout_s = rig.control.scan_s, device.timeout_s
    if scan_s + timeout_s >= limit_s and not device.channels.keys() & rig.safe_outputs:
        risk = f"if it dies, waiting {timeout_s:g} s for it will stall the scan and trip the rig"
        yield "long_timeout", f"{risk}; set timeout_s below {limit_s - scan_s:g}"


def _watchdog(rig: Rig, device: Device) -> DeviceWarnings:
    if outputs := device.channels.keys() & rig.safe_outputs:
        at_risk = ", ".join(sorted(outputs & {HEATER, FEED} or outputs))
        if device.watchdog is None:
            risk = f"{at_risk} would stay on if this computer died"
            yield "no_watchdog", f"there is no watchdog: {risk}"
        elif (timeout_s := device.watchdog.timeout_s) > _OFF_WITHIN_S:
            risk = f"{at_risk} would stay on for {timeout_s:g} s if this computer died"
            yield "slow_watchdog", f"the watchdog is slow: {risk}"
