"""Seeded closed-loop runs on plants that differ from the estimator's model."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import combinations
from math import inf
from typing import Any, NamedTuple

import numpy as np

from kaibel.control.regulatory.regulator import Regulator
from kaibel.estimator.parameters import ln_dilute_activities
from kaibel.plant.clock import VirtualClock
from kaibel.plant.model.layout import Layout
from kaibel.plant.readings import Reading
from kaibel.plant.rig import Rig, override_rig
from kaibel.sim.driver import InProcessDriver
from kaibel.sim.rig import SimulatedRig
from kaibel.testing.mismatch import Mismatch, other_plant

Event = Callable[[SimulatedRig, Regulator], None]

_ACTIVITY_SD, _ACTIVITY_SHARE_SD = 0.01, 0.2
"""The error in each pair's ln γ at infinite dilution: absolute, and as a share of it."""
_MIDDLE_K, _HALF_SPAN_K = 363.0, 25.0
_LEAD_IN_S = 900


class Loss(NamedTuple):
    """Sensors that fail together and permanently."""

    tags: tuple[str, ...] = ()
    since_s: float = -inf

    def at(self, time_s: float) -> tuple[str, ...]:
        return self.tags if time_s >= self.since_s else ()


NO_LOSS = Loss()


@dataclass
class Recording:
    times_s: list[float]
    rows: list[dict[str, float]]
    """Good readings, and the outputs that apply from then on."""
    products: np.ndarray
    """True mole fractions by row, product and component."""
    purities: np.ndarray
    bias_k: dict[str, float]


def fitted_vle_plant(rig: Rig, seed: int, size: float = 1.0, **others: float) -> Rig:
    """`other_plant`, with errors in the activities that grow with a pair's departure from ideal."""
    plant = other_plant(rig, seed, Mismatch(activity_sd=0, **others))
    random, changes = np.random.default_rng([seed, 5]), {}
    pairs = map(frozenset, combinations(rig.mixture.components, 2))
    sds = size * np.hypot(_ACTIVITY_SD, _ACTIVITY_SHARE_SD * ln_dilute_activities(rig))
    sd_of = dict(zip(pairs, sds, strict=True))
    for index, pair in enumerate(rig.mixture.wilson):
        # A third of the error comes and goes with temperature; the estimator has no such term.
        ln_error, trend = random.normal(0, sd_of[frozenset(pair.pair)], 2).tolist()
        b_k = trend / 3 * _MIDDLE_K**2 / _HALF_SPAN_K
        changes[f"mixture.wilson.{index}.a"] = [
            a - (ln_error - b_k / _MIDDLE_K) / 2 for a in pair.a
        ]
        changes[f"mixture.wilson.{index}.b_k"] = [b - b_k / 2 for b in pair.b_k]
    return override_rig(plant, changes)


def eventful(rig: Rig, seed: int, duration_s: int) -> dict[int, Event]:
    """About every half hour: a feed upset, a setpoint move, a heater step or a time in manual."""
    random = np.random.default_rng([seed, 2])
    nominal, loops = rig.operating_outputs, list(rig.control.sets[rig.control.active_set])

    def composition(simulated: SimulatedRig, _: Regulator) -> None:
        feed = np.array(rig.feed.composition)
        feed[random.choice(len(feed), 2, replace=False)] += random.uniform(0.02, 0.05) * np.array(
            [1, -1]
        )
        simulated.upset(feed_composition=feed.tolist())

    def step(tag: str, low: float, high: float) -> Event:
        value = nominal[tag] * random.uniform(low, high)
        return lambda _, regulator: regulator.set_output(tag, value)

    def setpoint(_: SimulatedRig, regulator: Regulator) -> None:
        loop = regulator.loops[random.choice(loops)]
        loop.setpoint = loop.plan.setpoint + random.choice([-1, 1]) * random.uniform(0.5, 1.5)

    kinds = [[composition], [step("feed", 0.9, 1.1)], [setpoint], [step("heater", 0.95, 1.1)]]
    kinds += [[composition], [set_modes("manual"), set_modes("auto")]]
    events: dict[int, Event] = {}
    starts = range(1500, duration_s, 1700)
    order = np.resize(random.permutation(len(kinds)), len(starts))
    for start_s, kind in zip(starts, order, strict=True):
        jitter_s = 10 * int(random.integers(-20, 20))
        events |= {start_s + jitter_s + 1200 * n: event for n, event in enumerate(kinds[kind])}
    return events


def set_modes(mode: Any) -> Event:
    """Switches the temperature loops."""

    def switch(_: SimulatedRig, regulator: Regulator) -> None:
        for output in regulator.loops.keys() - {"bottoms"}:
            regulator.loops[output].set_mode(mode)

    return switch


def record(
    rig: Rig,
    plant: Rig,
    duration_s: int,
    events: dict[int, Event],
    *,
    scan_s: int = 1,
    lead_in_s: int = _LEAD_IN_S,
    cold: bool = False,
    loss: Loss = NO_LOSS,
) -> Recording:
    """Run `plant` under the loops of `rig`. The lead-in is not recorded.

    The loops suffer the `loss`, but the record keeps every sensor, so that an estimator can be
    scored on the same run with and without them.
    """
    clock = VirtualClock()
    simulated = SimulatedRig(plant, clock, cold=cold)
    driver, regulator = InProcessDriver(simulated), Regulator(rig)
    regulator.outputs = simulated.outputs()
    for loop in regulator.loops.values():
        loop.set_mode("manual" if cold else "auto")
    stages = list(Layout(rig).product_stages.values())
    times_s, rows, truths = [], [], []
    for time_s in range(-lead_in_s, duration_s, scan_s):
        readings = driver.read()
        broken = {tag: Reading.bad(clock.now(), "lost") for tag in loss.at(time_s)}
        regulator.measure({**readings, **broken}, scan_s)
        if time_s in events:
            events[time_s](simulated, regulator)
        regulator.step(scan_s)
        simulated.set_outputs(regulator.outputs)
        if time_s >= 0:
            good = {tag: v for tag, r in readings.items() if (v := r.good_value) is not None}
            times_s.append(float(time_s))
            rows.append(good | regulator.outputs)
            truths.append(simulated.truth().fractions[stages])
        clock.sleep(scan_s)
    products = np.array(truths)
    keys = [rig.mixture.components.index(product.component) for product in rig.products.values()]
    purities = products[:, range(len(keys)), keys]
    return Recording(times_s, rows, products, purities, simulated.truth().sensor_bias_k)
