"""The whole of a calibration: the wiring check, the fit, its check, and the new rig file."""

from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from contextlib import suppress
from typing import NamedTuple

from threadpoolctl import threadpool_limits

from kaibel.calibration.fit import fit_column
from kaibel.calibration.held_out import HeldOutCheck, check_on_held_out
from kaibel.calibration.loop_tuning import loop_changes, operating_point_changes
from kaibel.calibration.rig_editing import with_changes
from kaibel.calibration.wiring import Mistake, undone, wiring_mistakes
from kaibel.estimator.offline.calibrated_file import calibrated_text, without_calibration
from kaibel.estimator.offline.calibration import Fit
from kaibel.estimator.offline.recorded_runs import RecordedData
from kaibel.plant.errors import InputError
from kaibel.plant.rig import Rig, override_rig, parse_rig, rig_text

_WIRING_SHARE = 0.5
_BACK_OFF_COST = 0.03
"""On a fitted column the estimate is good enough that a dearer back-off only wastes heat."""


class WiringError(InputError):
    """The runs show wiring mistakes, so nothing was fitted."""


class Commissioned(NamedTuple):
    original: Rig
    rig: Rig
    text: str
    """The new rig file."""
    fit: Fit
    mistakes: list[Mistake]
    """Those that were undone in the data."""
    check: HeldOutCheck | None
    has_new_operating_point: bool


def commission(
    rig: Rig,
    runs: Sequence[RecordedData],
    source: str,
    *,
    rewired: bool = False,
    executor: Executor | None = None,
    progress: Callable[[float], None] = lambda share: None,
) -> Commissioned:
    """`rewired` says that any mistakes have been put right. The executor only makes it faster."""
    with threadpool_limits(1):
        mistakes = wiring_mistakes(rig, runs, executor, lambda done: progress(_WIRING_SHARE * done))
        if mistakes and not rewired:
            raise WiringError(
                "the run shows wiring mistakes, so nothing was fitted:\n  "
                + "\n  ".join(map(str, mistakes))
                + "\nPut the wiring right, and run the plan again. If the plan did finish, give "
                "--rewired instead, to fit this run with the mistakes undone in its data."
            )
        runs = undone(runs, mistakes)
        checking = executor and executor.submit(_checked, rig, runs)
        fitted = fit_column(
            rig, runs, lambda done: progress(_WIRING_SHARE + (1 - _WIRING_SHARE) * done)
        )
        point = operating_point_changes(rig, fitted.rig)
        changes = fitted.changes | point | loop_changes(override_rig(fitted.rig, point))
        if not {"back_off", "back_off_cost"} & rig.purity_control.model_fields_set:
            changes["purity_control.back_off_cost"] = _BACK_OFF_COST
        text = with_changes(without_calibration(rig_text(rig)) + "\n", changes)
        text = calibrated_text(text, source, fitted.fit)
        check = checking.result() if checking else _checked(rig, runs)
    return Commissioned(
        rig, parse_rig(text, source), text, fitted.fit, mistakes, check, bool(point)
    )


def _checked(rig: Rig, runs: Sequence[RecordedData]) -> HeldOutCheck | None:
    with threadpool_limits(1), suppress(InputError):  # a part of the data may be too little
        return check_on_held_out(rig, runs)
    return None
