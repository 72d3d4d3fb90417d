"""Seeded closed-loop runs on plants that differ from the estimator's model."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from math import inf, isfinite
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import numpy as np

from benchmarks.plants import Plant
from kaibel.control.regulatory.regulator import Regulator
from kaibel.experiments.records.record import Record
from kaibel.plant.clock import VirtualClock
from kaibel.plant.lab_samples import LabSample
from kaibel.plant.model.layout import Layout
from kaibel.plant.readings import Reading
from kaibel.plant.rig import Rig
from kaibel.sim.column.physics import Physics
from kaibel.sim.driver import InProcessDriver
from kaibel.sim.rig import SimulatedRig
from kaibel.testing import run_offline

Event = Callable[[SimulatedRig, Regulator], None]

START = datetime(2026, 1, 1, tzinfo=UTC)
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
    samples: list[LabSample] = field(default_factory=list)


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
    physics: Physics | None = None,
) -> Recording:
    """Run `plant` under the loops of `rig`. The lead-in is not recorded.

    The loops suffer the `loss`, but the record keeps every sensor, so that an estimator can be
    scored on the same run with and without them.
    """
    clock = VirtualClock()
    simulated = SimulatedRig(plant, clock, cold=cold, physics=physics)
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


_DAY = """
format = 1
name = "A day from cold"
seed = {seed}
offline.start = "cold"
steps = [
  {{ do = "start_up" }},
  {{ do = "wait", duration = "1 h" }},
  {{ do = "purity_control", mode = "on", objective = "least_energy" }},
  {{ do = "repeat", times = 2, steps = [{{ do = "sample" }}, {{ do = "wait", duration = "1 h" }}] }},
  {{ do = "upset", values = {{ feed_composition = {feed} }} }},
  {{ do = "repeat", times = 2, steps = [{{ do = "sample" }}, {{ do = "wait", duration = "1 h" }}] }},
]
"""  # noqa: E501


def day_from_cold(rig: Rig, plant: Plant, seed: int) -> Recording:
    """A start-up, an hour without samples, and four hours of purity control with a new feed."""
    feed = np.array(rig.feed.composition)
    feed[np.random.default_rng([seed, 9]).choice(len(feed), 2, replace=False)] += [0.03, -0.03]
    with TemporaryDirectory() as directory:
        plan = Path(directory, "day.toml")
        plan.write_text(_DAY.format(seed=seed, feed=feed.tolist()), encoding="utf-8")
        run = run_offline(
            plan, directory, rig=rig, plant=plant.rig, physics=plant.physics, report=False
        )
        if run.info.status != "finished":
            print(f"Day {seed} ended early: {run.info.reason}")
        return recording_of(rig, run)


def recording_of(rig: Rig, run: Record) -> Recording:
    table, samples = run.data, run.samples
    tags, start = [*rig.sensors, *rig.actuators], table.index[0]
    rows = [
        {tag: value for tag, value in zip(tags, row, strict=True) if isfinite(value)}
        for row in table[tags].to_numpy().tolist()
    ]
    purities = table[[f"true_purity_{name}" for name in rig.products]].to_numpy()
    samples = [replace(one, drawn=START + (one.drawn - start)) for one in samples]
    times_s = (table.index - start).total_seconds().tolist()
    return Recording(times_s, rows, np.empty(0), purities, {}, samples)
