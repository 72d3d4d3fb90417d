"""Cross-checks of a lab's own outputs, computed tags and simulated sensors."""

from collections.abc import Collection, Iterator, Mapping

from kaibel.plant.expressions import Expression
from kaibel.plant.rig.error_messages import suggestion
from kaibel.plant.rig.schema.auxiliaries import (
    OVERHEAD_VAPOUR,
    Computed,
    Output,
    Simulated,
    inputs_of,
    product_flow,
)
from kaibel.plant.rig.schema.base import Problem
from kaibel.plant.rig.schema.display import Display
from kaibel.plant.rig.schema.estimator import Estimation
from kaibel.plant.rig.schema.instruments import NAMED_SENSORS, Actuator, Sensor
from kaibel.plant.rig.schema.process import Column, Mixture, Product
from kaibel.plant.rig.validation.process import unknown
from kaibel.plant.tags import list_tags, mass_tags


def output_problems(
    outputs: Mapping[str, Output], actuators: Mapping[str, Actuator]
) -> Iterator[Problem]:
    for name, output in outputs.items():
        if (needed := output.needs) is None:
            continue
        place = f"outputs.{name}.needs"
        others = [tag for tag in (*actuators, *outputs) if tag != name]
        yield from unknown(place, needed, "an actuator or another output", others)
        if needed != name and needed in outputs:
            if outputs[needed].needs:
                yield Problem(place, f"`{needed}` has a `needs` itself, and they cannot be chained")
            elif outputs[needed].min != 0:
                yield Problem(place, f"`{needed}` is never off, since its `min` is not 0")


def computed_problems(
    computed: Mapping[str, Computed],
    outputs: Mapping[str, Output],
    mixture: Mixture,
    column: Column,
    products: Mapping[str, Product],
    sensors: Mapping[str, Sensor],
    actuators: Mapping[str, Actuator],
    display: Display,
) -> Iterator[Problem]:
    known = [tag.name for tag in list_tags(mixture, column, products, sensors, actuators)]
    known += [tag.name for tag in mass_tags(mixture, products, display)]
    for name, tag in computed.items():
        place, named = f"computed.{name}.expression", Expression(tag.expression).tags
        yield from _unknown_tags(place, named, [*known, *outputs, *computed])
        if name in inputs_of(named, computed):
            yield Problem(place, f"`{name}` would be computed from itself")


def simulated_problems(
    simulated: Mapping[str, Simulated],
    outputs: Mapping[str, Output],
    products: Mapping[str, Product],
    sensors: Mapping[str, Sensor],
    actuators: Mapping[str, Actuator],
    estimator: Estimation,
) -> Iterator[Problem]:
    modelled = {*NAMED_SENSORS, *(tag for tag, s in sensors.items() if s.stage is not None)}
    if estimator.analyser:
        modelled.add(estimator.analyser.sensor)
    known = [*sensors, *actuators, *outputs, *map(product_flow, products), OVERHEAD_VAPOUR]
    for name, sensor in simulated.items():
        place = f"simulated.{name}"
        yield from unknown(place, name, "a sensor", sensors)
        if name in modelled and name in sensors:
            yield Problem(place, "the simulated column gives this sensor its value")
        yield from _unknown_tags(f"{place}.expression", Expression(sensor.expression).tags, known)


def _unknown_tags(place: str, named: list[str], known: Collection[str]) -> Iterator[Problem]:
    for tag in named:
        if tag not in known:
            subtracts = any(tag.startswith(f"{other}-") for other in known)
            hint = "; put spaces around a minus sign" if subtracts else suggestion(tag, known)
            yield Problem(place, f"`{tag}` is not a tag that it can use{hint}")
