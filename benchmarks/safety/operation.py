"""A column that differs from its rig file, run by an operator who changes things at random."""

import logging
import random
from functools import lru_cache

from threadpoolctl import threadpool_limits

from examples.energy_balance_column import EnergyBalanceColumn
from kaibel.control.alarms import AlarmState
from kaibel.experiments.procedures.sequences import shut_down, start_up
from kaibel.experiments.procedures.step_context import Activity, StepContext, StepFailed
from kaibel.plant.rig import Rig, load_rig, override_rig
from kaibel.supervisor.actors import Actor
from kaibel.supervisor.commands import SetMode, SetOutput, SetSetpoint, Stop
from kaibel.supervisor.commands.purity_control import SetPurityControl
from kaibel.testing import Bench, other_plant

OPERATOR = Actor("operator", "engineer", automatic=True)
URGENT = ("high", "critical")


def is_urgent(alarm: AlarmState) -> bool:
    return alarm.priority in URGENT


def quieten() -> None:
    """For a worker process: one thread, and no log line for each trip."""
    threadpool_limits(1)
    logging.getLogger("kaibel").setLevel(logging.ERROR)


def model_of(plant_seed: int) -> str:
    model = "energy balance" if plant_seed % 2 else "stage model"
    return f"{model}, {_rig_name(plant_seed)} rig file"


def _rig_name(plant_seed: int) -> str:
    return "pilot" if plant_seed % 8 < 4 else "reference"


@lru_cache(maxsize=2)
def _plant(plant_seed: int) -> Rig:
    dice = random.Random(f"instruments {plant_seed}")
    resolution_k, noise_k = dice.choice([(0.01, 0.03), (0.01, 0.03), (0.1, 0.02), (0.01, 0.08)])
    instruments = {
        "simulator.resolution_k": resolution_k,
        "simulator.noise_k": noise_k,
        "simulator.bias_k": 0.2,
        "simulator.sensor_lag_s": dice.uniform(2, 12),
        "simulator.level_noise_percent": dice.choice([0.0, 0.1, 0.1, 0.4]),
    }
    rig = load_rig(_rig_name(plant_seed))
    return override_rig(rig if plant_seed % 2 else other_plant(rig, plant_seed), instruments)


class Operation:
    """`scan` lets one scan pass. Odd plant seeds give a column passed as `physics=`."""

    def __init__(self, plant_seed: int, seed: int, *, cold: bool, estimate: bool = False) -> None:
        plant, rig = _plant(plant_seed), load_rig(_rig_name(plant_seed))
        physics = None
        if plant_seed % 2:
            physics = EnergyBalanceColumn(load_rig(), seed=plant_seed, cold=cold)
        self.bench = Bench(
            rig, plant=plant, physics=physics, seed=seed, cold=cold, estimate=estimate
        )
        self.moves: list[tuple[float, str]] = []
        self.start_ups = 0
        self._dice = random.Random(f"operation {plant_seed} {seed}")
        self._estimate = estimate
        self._pressure_kpa = plant.column.pressure_kpa
        self._split = plant.column.vapour_splits["vapour_split"]
        self._setpoints = {name: loop.setpoint for name, loop in self.bench.snapshot.loops.items()}
        self._context = StepContext(self.bench.supervisor, OPERATOR, None, seed)
        self._activity: Activity | None = self._run(cold)

    @property
    def now_s(self) -> float:
        return self.bench.clock.monotonic()

    @property
    def trips(self) -> list[str]:
        return [each.trip.message for each in self.bench.snapshot.interlocks if each.trip]

    def scan(self) -> None:
        self._context.now_s = self.now_s
        if self.bench.snapshot.plant_state == "tripped":
            self._activity = None
        if self._activity is not None:
            try:
                next(self._activity)
            except StepFailed as failure:  # as a plan does
                self._note(f"stopped: {failure}")
                self.bench.supervisor.submit(Stop(), OPERATOR)
                self._activity = None
        if not self.bench.scan():
            raise RuntimeError("the supervisor met an internal error")

    @property
    def is_running(self) -> bool:
        return self._activity is not None

    def restart(self) -> None:
        self._activity = self._run(needs_start_up=True)

    def _note(self, move: str) -> None:
        self.moves.append((self.now_s, move))

    def _run(self, needs_start_up: bool) -> Activity:
        context, dice = self._context, self._dice
        if needs_start_up:
            yield from self._start_up()
        while True:
            yield from context.sleep(dice.uniform(5, 60) * 60)
            moves = {
                self._feed_rate: 3,
                self._feed_composition: 3,
                self._feed_quality: 2,
                self._heat: 3,
                self._setpoint: 3,
                self._level_setpoint: 1,
                self._surroundings: 2,
                self._manual: 1,
                self._stop_and_start: 1,
            }
            yield from dice.choices(list(moves), list(moves.values()))[0]()

    def _start_up(self) -> Activity:
        self._note("start-up")
        self.start_ups += 1
        yield from start_up(self._context)
        if self._estimate:
            yield from self._context.do(SetPurityControl(mode="on"))

    def _feed_rate(self) -> Activity:
        rate = self._dice.uniform(0.5, 1.0)
        self._note(f"feed {rate:.2f}")
        yield from self._context.do(SetOutput("feed", rate))

    def _heat(self) -> Activity:
        heat_kw = self._dice.uniform(1.8, 3.0)
        self._note(f"heater {heat_kw:.2f}")
        yield from self._context.do(SetOutput("heater", heat_kw))

    def _feed_composition(self) -> Activity:
        parts = [self._dice.uniform(0.18, 0.32) for _ in range(4)]
        fractions = [part / sum(parts) for part in parts]
        self._note("composition " + " ".join(f"{x:.2f}" for x in fractions))
        self.bench.simulated.upset(feed_composition=fractions)
        yield

    def _feed_quality(self) -> Activity:
        q = self._dice.uniform(0.2, 1.0)
        self._note(f"feed q {q:.2f}")
        self.bench.simulated.upset(feed_q=q)
        yield

    def _surroundings(self) -> Activity:
        pressure_kpa = self._pressure_kpa + self._dice.uniform(-3, 3)
        split = self._split + self._dice.uniform(-0.03, 0.03)
        self._note(f"pressure {pressure_kpa:.1f}, vapour split {split:.3f}")
        self.bench.simulated.upset(pressure=pressure_kpa, vapour_split=split)
        yield

    def _setpoint(self) -> Activity:
        name = self._dice.choice(["liquid_split", "distillate", "side1", "side2"])
        reach_k = 1.0 if name in ("liquid_split", "distillate") else 3.0
        value = self._setpoints[name] + self._dice.uniform(-reach_k, reach_k)
        self._note(f"{name} setpoint {value:.1f}")
        yield from self._context.do(SetSetpoint(name, value))

    def _level_setpoint(self) -> Activity:
        value = self._dice.uniform(40, 60)
        self._note(f"level setpoint {value:.0f}")
        yield from self._context.do(SetSetpoint("bottoms", value))

    def _manual(self) -> Activity:
        """A step test: one loop is opened and its output is moved."""
        context, name = self._context, self._dice.choice(list(self._setpoints))
        value = context.snapshot.loops[name].output * self._dice.uniform(0.8, 1.2)
        self._note(f"{name} in manual at {value:.3f}")
        yield from context.set({name: value})
        yield from context.sleep(self._dice.uniform(5, 30) * 60)
        if context.snapshot.loops[name].measurement is not None:
            yield from context.do(SetMode(name, "auto"))

    def _stop_and_start(self) -> Activity:
        at_once = self._dice.random() < 0.5
        self._note("stop" if at_once else "shutdown")
        yield from self._context.do(Stop()) if at_once else shut_down(self._context)
        yield from self._context.sleep(self._dice.uniform(1, 45) * 60)
        yield from self._start_up()
