"""Runs the cross-checks in the scan, and gives their verdicts, alarms and trips."""

from collections.abc import Mapping
from math import isnan, nan

import numpy as np

from kaibel.control.alarm_conditions import INVENTORY_ALARM, no_response, sensor_suspect
from kaibel.control.cross_checks.averages import Averager, Averages
from kaibel.control.cross_checks.barometer import BarometerCheck
from kaibel.control.cross_checks.boiling_state import BoilingState
from kaibel.control.cross_checks.heater import HeaterCheck
from kaibel.control.cross_checks.inventory.check import InventoryCheck
from kaibel.control.cross_checks.saturation import SaturationCheck
from kaibel.control.cross_checks.temperature.check import TemperatureCheck
from kaibel.control.interlocks import HEATER_DISOBEYS, INVENTORY_TRIP
from kaibel.control.regulatory.loop import LoopState
from kaibel.plant.protections import lost_protections
from kaibel.plant.readings import Quality, Reading, good_values
from kaibel.plant.rig import Rig
from kaibel.plant.rig.schema.instruments import LEVEL, PRESSURE


class CrossChecks:
    """They use the readings and the outputs alone, and never the composition estimator."""

    def __init__(self, rig: Rig) -> None:
        waived, stages = rig.safety.waived, rig.temperature_stages
        self._averager, self._boiling = Averager(rig), BoilingState(rig)
        self._temperatures, self._barometer = TemperatureCheck(rig), BarometerCheck(rig)
        self._checks_temperatures = bool(stages) and "temperature_check" not in waived
        has_inventory = "inventory_check" not in lost_protections(rig)
        self._inventory = InventoryCheck(rig) if has_inventory else None
        self._heater = HeaterCheck(rig) if stages and "heater_check" not in waived else None
        self._modelled = {*stages, LEVEL}
        self._saturation = SaturationCheck(rig)
        self._base = [i for i, s in enumerate(stages.values()) if s == rig.column.reboiler_stage]
        self._base_tags = " or ".join(list(stages)[index] for index in self._base)
        self.suspects: dict[str, tuple[Quality, str]] = {}
        """The quality of each sensor that disagrees with the rest, and the reason."""
        self.alarms: dict[str, str] = {}
        self._trips: dict[str, str] = {}
        self._unresolved = ""

    @property
    def believed_kpa(self) -> float:
        """The pressure to use while the barometer is suspect."""
        return self._barometer.believed_kpa

    @property
    def stopped_for_test(self) -> tuple[str, ...]:
        """The outputs that are to be held at zero, to see whether the level gauge responds."""
        return self._inventory.proof.stopped if self._inventory else ()

    def marked(self, readings: dict[str, Reading], only_bad: bool = False) -> dict[str, Reading]:
        """An interlock takes `only_bad`: it still protects with a sensor that is a little off."""
        if not self.suspects:
            return readings
        lowered = {
            tag: readings[tag].marked(quality, reason)
            for tag, (quality, reason) in self.suspects.items()
            if quality is Quality.BAD or not only_bad
        }
        return readings | lowered if lowered else readings

    def take_trips(self, is_tripped: bool) -> dict[str, str]:
        """The details of each trip that has been called for since the last call.

        A stop with the inventory alarm standing becomes a trip, since the next start takes the
        gauge as right. A reset makes a person vouch for that.
        """
        trips, self._trips = self._trips, {}
        unresolved, self._unresolved = self._unresolved, ""
        return {INVENTORY_TRIP: unresolved} | trips if unresolved and not is_tripped else trips

    def restart(self) -> None:
        """A person has reset a trip, and so vouches for the level that the gauge shows."""
        self._trips, self._unresolved = {}, ""
        self.alarms.pop(INVENTORY_ALARM, None)
        if self._inventory:
            self._inventory.restart()

    def update(
        self,
        readings: Mapping[str, Reading],
        outputs: Mapping[str, float],
        loops: Mapping[str, LoopState],
        step_s: float,
    ) -> None:
        self.update_values(good_values(readings), outputs, loops, step_s)

    def update_values(
        self,
        values: Mapping[str, float],
        outputs: Mapping[str, float],
        loops: Mapping[str, LoopState],
        step_s: float,
    ) -> bool:
        """Once a scan, with the good values before `marked` and the outputs before a proof test.

        Returns whether this scan completed a period, and so may have changed the verdicts.
        """
        if averages := self._averager.add_values(values, outputs, step_s):
            self._check(averages, loops)
        return averages is not None

    def _check(self, averages: Averages, loops: Mapping[str, LoopState]) -> None:
        boiling, temperatures = self._boiling, self._temperatures
        loops = {name: loop for name, loop in loops.items() if loop.sensor in self._modelled}
        closed = {name for name, loop in loops.items() if loop.is_regulating}
        boiling.update(averages, temperatures.trusted)
        if self._checks_temperatures:
            held = {loop.sensor for loop in loops.values() if loop.mode == "auto"}
            temperatures.update(averages, boiling, held)
        celsius = np.where(temperatures.trusted, averages.celsius, nan)
        base_c = next((c for i in self._base if not isnan(c := celsius.item(i))), nan)
        self.suspects, self.alarms = temperatures.suspects, {}
        if self._checks_temperatures:
            self._barometer.update(averages, boiling, celsius)
            if self._barometer.reason:
                self.suspects[PRESSURE] = (Quality.UNCERTAIN, self._barometer.reason)

        if inventory := self._inventory:
            inventory.update(averages, closed, boiling, celsius, base_c)
            if inventory.proof.failure:
                self.suspects[LEVEL] = (Quality.BAD, inventory.proof.failure)
            self._unresolved = inventory.unresolved
            if inventory.must_trip:
                self._trips[INVENTORY_TRIP] = inventory.alarm
            if inventory.alarm:
                self.alarms[INVENTORY_ALARM] = inventory.alarm

        if self._heater and (failure := self._heater.update(averages, boiling, celsius, base_c)):
            doubt = f", unless {self._base_tags} is wrong" if "reboiler" in failure else ""
            self._trips[HEATER_DISOBEYS] = failure + doubt
        for output, message in self._saturation.update(averages, boiling, loops).items():
            self.alarms[no_response(output)] = message
        for tag, (_, reason) in self.suspects.items():
            self.alarms[sensor_suspect(tag)] = f"{tag} is suspect: {reason}"
