"""Cross-checks of the mixture, the column's topology and its instruments."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from graphlib import CycleError, TopologicalSorter
from itertools import combinations

from kaibel.plant.errors import InputError
from kaibel.plant.rig.error_messages import suggestion
from kaibel.plant.rig.schema.base import Problem
from kaibel.plant.rig.schema.instruments import (
    BOTTOMS,
    FEED,
    HEATER,
    NAMED_SENSORS,
    Actuator,
    Sensor,
)
from kaibel.plant.rig.schema.process import (
    CONDENSER,
    MAX_STAGES,
    REBOILER,
    Column,
    Feed,
    Mixture,
    Outlet,
    Product,
)
from kaibel.plant.thermodynamics.components import antoine_constants


def unknown(place: str, name: str, what: str, known: Iterable[str]) -> Iterator[Problem]:
    """A problem if `name` is not among `known`."""
    known = list(known)
    if name not in known:
        yield Problem(place, f"`{name}` is not {what}{suggestion(name, known)}")


def _repeated(names: Iterable[str]) -> list[str]:
    return [name for name, count in Counter(names).items() if count > 1]


def component_problems(mixture: Mixture) -> Iterator[Problem]:
    for name in _repeated(mixture.components):
        yield Problem("mixture.components", f"`{name}` is listed twice")
    for name in mixture.antoine:
        yield from unknown(f"mixture.antoine.{name}", name, "a component", mixture.components)
    if mixture.vle != "constant_alpha":
        for name in mixture.components:
            try:
                if mixture.vle == "peng_robinson":
                    # It loads CasADi, which reading any other rig file does not need.
                    from kaibel.plant.thermodynamics.peng_robinson import critical_constants

                    critical_constants(name)
                elif name not in mixture.antoine:
                    antoine_constants(name)
            except InputError as error:
                yield Problem("mixture.components", str(error))


def vle_problems(mixture: Mixture) -> Iterator[Problem]:
    if mixture.vle == "constant_alpha":
        for key in ("relative_volatility", "boiling_point_c"):
            if len(getattr(mixture, key)) != len(mixture.components):
                yield Problem(f"mixture.{key}", "constant_alpha needs one value per component")
    count = len(mixture.components)
    for key, size, each in (
        ("boiling_point_correction_k", count, "component"),
        ("ln_activity_correction", count * (count - 1) // 2, "pair of components"),
    ):
        if len(getattr(mixture, key)) not in (0, size):
            yield Problem(f"mixture.{key}", f"needs {size} values, one for each {each}")
    given: set[frozenset[str]] = set()
    for number, entry in enumerate(mixture.wilson, 1):
        place, pair = f"mixture.wilson[{number}].pair", frozenset(entry.pair)
        for name in entry.pair:
            yield from unknown(place, name, "a component", mixture.components)
        if len(pair) == 1:
            yield Problem(place, "names one component twice")
        elif pair in given:
            yield Problem(place, "this pair is given twice")
        given.add(pair)
    if mixture.vle == "wilson":
        for first, second in combinations(dict.fromkeys(mixture.components), 2):
            if frozenset((first, second)) not in given:
                yield Problem(
                    "mixture.wilson",
                    f"no parameters for {first} / {second}; give them, with zeros if you mean "
                    "the pair to be ideal",
                )


def feed_problems(mixture: Mixture, feed: Feed) -> Iterator[Problem]:
    if len(feed.composition) != len(mixture.components):
        yield Problem("feed.composition", f"needs {len(mixture.components)} mole fractions")
    elif abs(sum(feed.composition) - 1) > 1e-3:
        yield Problem("feed.composition", f"sums to {sum(feed.composition):g}, not 1")


def physics_problems(mixture: Mixture, feed: Feed, column: Column) -> Iterator[Problem]:
    if "heat_of_vaporisation_kj_mol" not in mixture.model_fields_set and not column.energy_balance:
        cause = "is missing; give it, or set `energy_balance = true` under [column]"
        yield Problem("mixture.heat_of_vaporisation_kj_mol", cause)
    for name in mixture.properties:
        yield from unknown(f"mixture.properties.{name}", name, "a component", mixture.components)
    if column.pressure_drop_kpa > column.pressure_kpa:
        yield Problem("column.pressure_drop_kpa", "exceeds `pressure_kpa`; is it in kPa?")
    needing = {
        "column.energy_balance": column.energy_balance,
        "feed.temperature_c": feed.temperature_c is not None,
        "column.reboiler.volume_l": column.reboiler.volume_l is not None,
    }
    if place := next((place for place, is_given in needing.items() if is_given), None):
        # It loads CasADi, which reading any other rig file does not need.
        from kaibel.plant.thermodynamics.properties import pure_properties

        try:
            pure_properties(mixture)
        except InputError as error:
            yield Problem(place, str(error))


def product_problems(mixture: Mixture, products: Mapping[str, Product]) -> Iterator[Problem]:
    for name, product in products.items():
        place = f"products.{name}.component"
        yield from unknown(place, product.component, "a component", mixture.components)


def _outlets(column: Column) -> Iterator[tuple[str, str, Outlet]]:
    """Each outlet with its place in the file and its phase."""
    yield "column.condenser.liquid", "liquid", column.condenser.liquid
    yield "column.reboiler.vapour", "vapour", column.reboiler.vapour
    for number, section in enumerate(column.sections, 1):
        yield f"column.sections[{number}].liquid", "liquid", section.liquid
        yield f"column.sections[{number}].vapour", "vapour", section.vapour


def routing_problems(
    column: Column, feed: Feed, products: Mapping[str, Product]
) -> Iterator[Problem]:
    sections = [section.name for section in column.sections]
    for name in _repeated([*sections, *products, CONDENSER, REBOILER]):
        yield Problem("column.sections", f"the name `{name}` is used twice")
    if column.reboiler_stage > MAX_STAGES:
        yield Problem("column.sections", f"the limit is {MAX_STAGES} stages in all")

    for place, phase, outlet in _outlets(column):
        end = REBOILER if phase == "liquid" else CONDENSER
        yield from unknown(f"{place}.to", outlet.to, f"a section or the {end}", [*sections, end])
        if outlet.split_to is not None:
            ends = [*sections, end, *(products if phase == "liquid" else ())]
            yield from unknown(f"{place}.split_to", outlet.split_to, f"a place for {phase}", ends)
    yield from unknown("feed.liquid_to", feed.liquid_to, "a section", [*sections, REBOILER])
    yield from unknown("feed.vapour_to", feed.vapour_to, "a section", [*sections, CONDENSER])
    yield from unknown("column.reboiler.product", column.reboiler.product, "a product", products)

    draws = [outlet.split_to for outlet in column.liquid_outlets().values()]
    for name in products:
        if (count := [*draws, column.reboiler.product].count(name)) != 1:
            yield Problem(f"products.{name}", f"must be drawn in one place, not {count}")

    for phase, outlets in ("liquid", column.liquid_outlets()), ("vapour", column.vapour_outlets()):
        try:
            TopologicalSorter({name: out.targets for name, out in outlets.items()}).prepare()
        except CycleError as error:
            circle = " to ".join(reversed(error.args[1]))
            yield Problem("column.sections", f"{phase} runs in a circle: {circle}")
        reached = {target for outlet in outlets.values() for target in outlet.targets}
        for number, name in enumerate(sections, 1):
            if name not in reached:
                yield Problem(f"column.sections[{number}]", f"no {phase} reaches `{name}`")


def actuator_problems(column: Column, actuators: Mapping[str, Actuator]) -> Iterator[Problem]:
    for tag in (HEATER, FEED):
        if tag not in actuators:
            yield Problem(f"actuators.{tag}", "is missing")
    funnels = [tag for tag in actuators if tag not in (HEATER, FEED, BOTTOMS)]
    used = []
    for place, phase, outlet in _outlets(column):
        if outlet.split is not None:
            used.append(outlet.split)
            if phase == "liquid":
                yield from unknown(f"{place}.split", outlet.split, "a funnel in actuators", funnels)
            else:
                what = "in column.vapour_splits"
                yield from unknown(f"{place}.split", outlet.split, what, column.vapour_splits)
    for name in _repeated(used):
        yield Problem("column.sections", f"`{name}` splits more than one stream")
    for tag in funnels:
        if tag not in used:
            yield Problem(
                f"actuators.{tag}",
                "is no pump or heater, and splits no liquid; put it in [outputs]",
            )
        if actuators[tag].max > 1:
            yield Problem(f"actuators.{tag}.max", "a funnel's fraction cannot exceed 1")
    for name in column.vapour_splits:
        if name not in used:
            yield Problem(f"column.vapour_splits.{name}", "splits no vapour")


def sensor_problems(column: Column, sensors: Mapping[str, Sensor]) -> Iterator[Problem]:
    for tag, sensor in sensors.items():
        if sensor.stage is not None and sensor.stage > column.reboiler_stage:
            cause = f"the column ends at stage {column.reboiler_stage}, the reboiler"
            yield Problem(f"sensors.{tag}.stage", cause)
        if NAMED_SENSORS.get(tag, sensor.kind) != sensor.kind:
            yield Problem(f"sensors.{tag}.kind", f"must be {NAMED_SENSORS[tag]!r}")
        elif sensor.kind in ("pressure", "level") and tag != sensor.kind:
            cause = f"only the tag `{sensor.kind}` has this kind; use 'other' for more"
            yield Problem(f"sensors.{tag}.kind", cause)
