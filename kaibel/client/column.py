"""The client's state, commands and waits."""

import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from functools import cached_property
from math import nan
from typing import Any
from urllib.parse import quote

import numpy as np

from kaibel.api.schemas.purity import PurityControl
from kaibel.api.schemas.state import State
from kaibel.client.connection import Connection
from kaibel.client.errors import (
    BadValue,
    KaibelError,
    NotSavedWarning,
    Refused,
    Tripped,
    Unreachable,
    WaitTimeout,
)
from kaibel.control.purity.settings import Objective, PurityMode
from kaibel.control.regulatory.loop import Mode
from kaibel.experiments.procedures.steady_state_detection import BATCHES, SteadyStateDetector
from kaibel.plant.units.conversion import to_unit
from kaibel.plant.units.parsing import UnitError

Controller = Callable[[State], Mapping[str, float | str]]


class Column:
    """Each command returns once the state shows its effect. All times are the plant's own."""

    def __init__(self, connection: Connection) -> None:
        self._connection = connection

    @property
    def url(self) -> str:
        """The service's address, without any token or password."""
        return self._connection.address

    def rig_name(self) -> str:
        return str(self._connection.request("GET", "rig").json()["name"])

    def state(self) -> State:
        return State.model_validate_json(self._connection.request("GET", "state").content)

    def value(self, tag: str, state: State | None = None) -> float:
        """The tag's value if it is good; never a stale one."""
        if (found := (state or self.state()).tags.get(tag)) is None:
            raise Refused(f"there is no tag {tag!r}", "unknown")
        if found.quality != "good" or found.value is None:
            raise BadValue(f"{tag} is {found.quality} ({found.reason})")
        return float(found.value)

    def set_output(self, tag: str, value: float | str) -> None:
        """The value is in the tag's unit, or a text with its own, such as "2.5 L/h"."""
        self._command("PUT", f"outputs/{_part(tag)}", value=_quantity(value))

    def set_setpoint(self, loop: str, value: float | str) -> None:
        self._command("PUT", f"loops/{_part(loop)}/setpoint", value=_quantity(value))

    def set_mode(self, loop: str, mode: Mode) -> None:
        self._command("PUT", f"loops/{_part(loop)}/mode", mode=mode)

    def set_tuning(self, loop: str, gain: float, integral_time_s: float) -> None:
        tuning = {"gain": float(gain), "integral_time_s": float(integral_time_s)}
        self._command("PUT", f"loops/{_part(loop)}/tuning", **tuning)

    def select_loop_set(self, name: str) -> None:
        self._command("PUT", "loop-set", name=name)

    def set_purity_control(
        self,
        mode: PurityMode | None = None,
        *,
        objective: Objective | None = None,
        limits: Mapping[str, float | str] | None = None,
        heater_limit_kw: float | str | None = None,
    ) -> None:
        """Change the settings of purity control. An argument of None keeps the present value."""
        aim = {"limits": limits and dict(limits), "heater_limit_kw": heater_limit_kw}
        self._command("PUT", "purity-control", mode=mode, objective=objective, **aim)

    def purity_control(self) -> PurityControl:
        """The settings, predictions and advice of purity control."""
        response = self._connection.request("GET", "purity-control")
        return PurityControl.model_validate_json(response.content)

    def stop(self) -> None:
        """Switch every output off at once."""
        self._command("POST", "stop")

    def reset_trip(self) -> None:
        self._command("POST", "interlocks/reset")

    def acknowledge(self, alarm: str) -> None:
        self._command("POST", f"alarms/{_part(alarm)}/acknowledge")

    def note(self, text: str) -> None:
        self._command("POST", "notes", text=text)

    def sleep(self, seconds: float) -> State:
        """Use this, not `time.sleep`, and a script runs unchanged on the virtual clock."""
        *_, (_, state) = self._watch(seconds, seconds)
        return state

    def wait_until(
        self, condition: Callable[[State], object], timeout_s: float, every_s: float = 1.0
    ) -> State:
        """The first state that meets the condition. A `BadValue` from it counts as not yet."""
        was_tripped = None
        for _, state in self._watch(timeout_s, every_s):
            with suppress(BadValue):
                if condition(state):
                    return state
            if state.plant_state == "tripped" and was_tripped is False:
                causes = (
                    each.trip.message for each in state.interlocks if each.trip and each.first
                )
                raise Tripped(next(causes))
            was_tripped = state.plant_state == "tripped"
        raise WaitTimeout(f"the condition was still not met after {timeout_s:g} s")

    def wait_steady(
        self, within: Mapping[str, float | str], timeout_s: float, window_s: float = 900.0
    ) -> State:
        """Wait until each tag is shown to drift by less than its tolerance over one window.

        A tolerance is in the tag's unit, or a text with its own, such as "0.5 °F".
        """
        tags = self._connection.request("GET", "rig").json()["tags"]
        tolerances = [_tolerance(tags, tag, given) for tag, given in within.items()]
        watch = SteadyStateDetector(window_s, self._seconds(self.state()))

        def known(tag: str, state: State) -> float:
            with suppress(BadValue):
                return self.value(tag, state)
            return nan

        def is_steady(state: State) -> bool:
            bounds = watch.add(self._seconds(state), [known(tag, state) for tag in within])
            return bounds is not None and bool(np.all(bounds <= tolerances))

        return self.wait_until(is_steady, timeout_s, every_s=window_s / BATCHES / 10)

    def control(
        self,
        controller: Controller,
        outputs: list[str],
        duration_s: float,
        period_s: float = 5.0,
        timeout_s: float | None = None,
    ) -> None:
        """Lease `outputs` to `controller`, which is given the state and returns values by tag.

        Their loops take them back at the end, if it raises, or if it is silent for `timeout_s`
        (three periods by default). A trip or a person's move ends it with `Refused`.
        """
        timeout_s = timeout_s or 3 * max(period_s, self._scan_s)
        self._command("POST", "controller/take-over", outputs=outputs, timeout_s=float(timeout_s))
        try:
            for elapsed_s, state in self._watch(duration_s, period_s):
                if elapsed_s < duration_s:
                    values = {tag: self.value(tag, state) for tag in outputs} | {
                        **controller(state)
                    }
                    values = {tag: _quantity(value) for tag, value in values.items()}
                    self._command("PUT", "controller/outputs", values=values)
        except BaseException as error:
            with suppress(KaibelError):  # if this cannot get through, the time-out does the same
                failure = ascii(error)[:500]
                self._command("POST", "controller/hand-back", outputs=outputs, failure=failure)
            raise
        self._command("POST", "controller/hand-back", outputs=outputs)

    def _command(self, method: str, path: str, **body: Any) -> Any:
        return self._acknowledgement(method, path, body or None)["new"]

    def _acknowledgement(self, method: str, path: str, body: Any) -> Any:
        reply = self._connection.request(method, path, body).json()
        if not reply["recorded"]:
            message = f"{path}: the command took effect, but could not be saved; see the alarms"
            warnings.warn(message, NotSavedWarning, stacklevel=4)
        return reply

    @cached_property
    def _scan_s(self) -> float:
        return float(self._connection.request("GET", "diagnostics").json()["scan"]["period_s"])

    def _seconds(self, state: State) -> float:
        """The plant's time, counted in scans so that a step of the wall clock cannot affect it."""
        return state.scan * self._scan_s

    def _watch(self, duration_s: float, every_s: float) -> Iterator[tuple[float, State]]:
        """The elapsed time and the state: now, after each period, and at the end."""
        state = self.state()
        began_s, elapsed_s, due_s = self._seconds(state), 0.0, 0.0
        while True:
            if not state.fresh or elapsed_s < 0:
                raise Unreachable("the supervisor's scan has stopped, or was restarted")
            if elapsed_s >= due_s:
                yield elapsed_s, state
                if elapsed_s >= duration_s:
                    return
                due_s = min(max(due_s + every_s, elapsed_s + self._scan_s), duration_s)
                state = self.state()  # the caller may have taken its time
            if (wait_s := due_s - (self._seconds(state) - began_s)) > 0:
                self._connection.idle(max(wait_s, self._scan_s))
                state = self.state()
            elapsed_s = self._seconds(state) - began_s


def _tolerance(tags: Mapping[str, Any], tag: str, given: float | str) -> float:
    """A flow converts between moles, mass and volume only through the unit that is shown."""
    if (known := tags.get(tag)) is None:
        raise Refused(f"there is no tag {tag!r}", "unknown")
    try:
        return to_unit(given, known["unit"], difference=True)
    except UnitError as error:
        with suppress(UnitError):
            shown = known["display"]
            return to_unit(given, shown["unit"], difference=True) / float(shown["factor"])
        raise Refused(f"{tag}: {error}", "invalid") from None


def _quantity(value: float | str) -> float | str:
    """A number, unless it is a text with a unit. The service converts that."""
    try:
        return float(value)
    except ValueError:
        return str(value).strip().replace("−", "-")


def _part(name: str) -> str:
    return quote(name, safe="").replace(".", "%2E")
