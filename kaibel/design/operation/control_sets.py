"""Compares candidate sets of controlled variables, and writes the chosen set as loops."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from kaibel.design.operation import published_results
from kaibel.design.operation.disturbance_losses import Loss, Study
from kaibel.design.operation.gains import ControlSet, Gains
from kaibel.plant.rig import Rig

BEST_SENSORS, BEST_STAGES = "best sensors", "best stages"
_SET_NAME = "designed"


@dataclass(frozen=True)
class RatedSet(ControlSet):
    losses: dict[str, Loss] | None
    """The losses by disturbance; only for a set in which the funnels hold temperatures."""


def compare_sets(
    study: Study, gains: Gains, others: Mapping[str, Sequence[str]], with_published: bool = False
) -> dict[str, RatedSet]:
    """Rate the best sets, the rig file's, `others` and optionally Strandberg and Skogestad's."""
    rig, funnels = study.rig, study.rig.funnel_tags
    # Rated first, so that a mistyped name is refused before the searches.
    given = {name: gains.paired(variables) for name, variables in others.items()}
    sets = {BEST_SENSORS: gains.best("sensors")} if len(gains.installed) >= len(funnels) else {}
    sets[BEST_STAGES] = gains.best("stages")
    sets["best of all"] = gains.best("candidates")
    sets["best, heat free"] = gains.best("candidates", constant_heater=False)
    for choice in rig.control.choices:
        loops, stage_of = rig.control.loops_in(choice), rig.temperature_stages
        stages = [stage_of.get(loops[tag].sensor) if tag in loops else None for tag in funnels]
        names = [gains.name_of(stage) for stage in stages if stage is not None]
        if len(set(names)) == len(funnels):
            sets[f"rig {choice or 'loops'}"] = gains.rate(names)
    for name, paper in published_results.SETS.items() if with_published else ():
        purity = gains.candidates[-1:] if paper.holds_bottom_purity else []
        for reading, read in published_results.readings(paper.stages).items():
            sets[f"{name} {reading}"] = gains.paired([*map(gains.name_of, read), *purity])

    losses: dict[frozenset[str], dict[str, Loss] | None] = {}
    rated = {}
    for name, found in (sets | given).items():
        held = frozenset(found.pairs.values())
        if held not in losses:
            is_rateable = len(held) == len(funnels) and held <= gains.stages.keys()
            losses[held] = study.losses([gains.stages[n] for n in held]) if is_rateable else None
        rated[name] = RatedSet(
            found.pairs, found.singular_value, found.relative_gains, losses[held]
        )
    return rated


def loops_toml(rig: Rig, gains: Gains, chosen: ControlSet) -> str:
    """Text to add at the end of the rig file. Each loop keeps the limits that its output has now.

    Setpoints and tunings are left to the defaults, which come from the rig's operating point.
    """
    name, number = _SET_NAME, 1
    while name in rig.control.sets:
        number += 1
        name = f"{_SET_NAME}{number}"
    lines = [f'# To use these loops, write active_set = "{name}" under [control].']
    if taken := [output for output in chosen.pairs if output in rig.control.loops]:
        lines.append(f"# Take {', '.join(taken)} out of [control.loops] first.")
    lines.append(f"[control.sets.{name}]")
    present = rig.control.loops_in(rig.control.active_set)
    for output, sensor in chosen.pairs.items():
        loop = present[output].model_dump(exclude_defaults=True) if output in present else {}
        limits = "".join(f", {k} = {loop[k]!r}" for k in ("min", "max", "rate_per_s") if k in loop)
        lines.append(f'{output} = {{ sensor = "{sensor}"{limits} }}')
    for sensor in chosen.pairs.values():
        if sensor not in rig.sensors:
            heading = f"[sensors.{sensor}]  # not installed: fit it, and add it to the I/O map"
            lines += ["", heading, f"stage = {gains.stages[sensor]}"]
    return "\n".join(lines) + "\n"
