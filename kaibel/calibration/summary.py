"""A calibration's results in words and tables, for the terminal and the report alike."""

from collections.abc import Iterator

from kaibel.calibration.commissioning import Commissioned
from kaibel.control.regulatory.loop_settings import control_settings
from kaibel.plant.rig.schema.instruments import FEED, HEATER
from kaibel.plant.steady import operating_point

PARAMETER_HEADER = ("Parameter", "Unit", "Rig file", "Fitted", "95 %", "Determined")
LOOP_HEADER = ("Loop", "Sensor", "Setpoint", "Was", "Gain", "Was", "Integral time, s", "Was")


def parameter_rows(result: Commissioned) -> Iterator[list[str]]:
    for p in result.fit.parameters:
        yield [
            *(p.name, p.unit, f"{p.stated:.4f}", f"{p.value:7.4f}", f"±{p.half_width:.4f}"),
            p.determined + (p.confused_with and f": confused with {p.confused_with}"),
        ]


def loop_rows(result: Commissioned) -> Iterator[list[str]]:
    active = result.rig.control.active_set
    new, old = (control_settings(rig).loops[active] for rig in (result.rig, result.original))
    for name, now in new.items():
        both = (now, old[name])
        yield [
            *(name, now.sources[0].tag),
            *(f"{plan.setpoint:.2f}" for plan in both),
            *(f"{plan.tuning.gain:.3g}" for plan in both),
            *(f"{plan.tuning.integral_time_s:.0f}" for plan in both),
        ]


def findings(result: Commissioned) -> Iterator[str]:
    fit, rig = result.fit, result.rig
    yield f"From {fit.hours:.1f} h of data and {fit.counts['used']} samples."
    for mistake in result.mistakes:
        yield f"This was undone in the data: {mistake}"
    if not result.mistakes:
        yield "No wiring mistake was found."
    yield _held_out(result)
    purities, outputs = operating_point(rig).purity, rig.operating_outputs
    listed = ", ".join(f"{name} {purity:.3f}" for name, purity in purities.items())
    yield f"At {outputs[HEATER]:g} kW and {outputs[FEED]:g} mol/min, the loops will give {listed}."
    if short := [name for name, limit in rig.purity_limits.items() if purities[name] < limit]:
        yield (
            f"That is below the limit for {', '.join(short)}. Purity control in `advise` mode "
            "says whether more heat, less feed or another vapour split would help."
        )
    if not result.has_new_operating_point:
        yield "The operating point was kept, since no better one was found with all loops closed."
    if unknown := [p.name for p in fit.parameters if p.determined == "no"]:
        yield f"These data cannot determine: {', '.join(unknown)}."


def _held_out(result: Commissioned) -> str:
    if not (check := result.check):
        return "The data are too short to hold a part back, so the fit is not checked."
    minutes = (check.run.times[-1] - check.run.times[0]).total_seconds() / 60
    text = (
        f"A fit without the last {minutes:.0f} minutes follows their temperatures within "
        f"{check.after.rms_k:.2f} K RMS (the old file: {check.before.rms_k:.2f} K)."
    )
    if (error := check.after.rms_purity) is None:
        return f"{text} They have no samples to check the purities with."
    text += f" It predicts their {len(check.after.comparisons)} samples within {error:.4f} RMS"
    old = check.before.rms_purity
    return text + ("." if old is None else f" (the old file: {old:.4f}).")
