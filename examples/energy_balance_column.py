"""The reference column with an energy balance, as an example of a model of your own.

    bench = Bench(physics=EnergyBalanceColumn(load_rig(), seed=3, heat_loss=0.1))

It shares no equations with kaibel's simulator; `Parameters` lists what it adds. In each step,
liquid leaves every stage explicitly, and then the stages are flashed in turn from the reboiler
upwards. This conserves moles, keeps them positive, and needs no linear solve.
Units are mol, kJ, kPa, °C and seconds. Stage 0 is the condenser, and the last is the reboiler.
"""

import math
from collections.abc import Mapping
from functools import lru_cache
from typing import Any, NamedTuple, Self

import casadi as ca
import numpy as np
from numpy.typing import NDArray
from scipy.optimize import brentq

from kaibel.plant import Compiled, Layout, Rig

Array = NDArray[np.float64]

# Handbook values for methanol, ethanol, 1-propanol and 1-butanol.
ANTOINE_A = np.array([8.08097, 8.11220, 7.74416, 7.36366]) * math.log(10) + math.log(101.325 / 760)
ANTOINE_B = np.array([1582.271, 1592.864, 1437.686, 1305.198]) * math.log(10)
ANTOINE_C = np.array([239.726, 226.184, 198.463, 173.427])
CP_LIQUID = np.array([0.092, 0.136, 0.180, 0.225])
CP_CHANGE = np.array([0.048, 0.074, 0.098, 0.125]) - CP_LIQUID  # on vaporisation
LATENT_AT_0_C = np.array([35.2, 38.6, 41.4, 43.3]) - CP_CHANGE * [64.6, 78.3, 97.2, 117.7]
ML_PER_MOL_AT_20_C = np.array([40.5, 58.4, 74.8, 91.5])
EXPANSION_PER_K = np.array([1.25e-3, 1.15e-3, 1.10e-3, 1.05e-3])
CARBON_ATOMS = np.array([1.0, 2.0, 3.0, 4.0])

AMBIENT_C = 20.0
GLOWING_C = 600.0  # a dry reboiler radiates all its heat here
REBOILER_KJ_K = 1.0  # heat capacity of its glass and its heater
MAX_BOILING_KW = 6.0  # of the reboiler, when the pressure falls suddenly
DRY_MOL = 1e-4  # enough to define a composition
MAX_STEP_S = 1.0  # also the shortest time in which liquid can pass a stage
OUTPUTS = ("heater", "feed", "bottoms", "liquid_split", "distillate", "side1", "side2")
# A state has a row for each stage: its moles of each component, then these four.
MOLES, TEMPERATURE, BUBBLE_POINT, PRESSURE_DROP, HEAT_INPUT = slice(4), 4, 5, 6, 7
# For the hot start: each funnel's stage, its temperature, and the relative move for 1 K too warm.
HOT_START_LOOPS = {
    "liquid_split": (6, 76.0, 0.1),
    "distillate": (29, 67.5, -0.25),
    "side1": (45, 88.2, -0.12),
    "side2": (61, 112.8, -0.2),
}


class Parameters(NamedTuple):
    """How the column differs from its rig file. The defaults are middling."""

    margules: float = 0.018  # ln γ at infinite dilution, over the squared difference in carbons
    pressure_drop_kpa: float = 1.5  # over the column, at the operating point
    heat_loss: float = 0.07  # share of the heat at the operating point
    subcooling_k: float = 12.0  # of the reflux
    split_shift: float = 0.4  # how strongly the vapour avoids the wetter side of the wall
    efficiency: float = 0.88  # Murphree
    holdup_scale: float = 1.0
    static_holdup: float = 0.25  # the share of the working holdup that does not drain
    packing_kj_k: float = 0.04  # heat capacity of a stage's packing and glass
    heater_lag_s: float = 30.0
    reboiler_scale: float = 1.0
    feed_gain: float = 1.01  # flow delivered over flow commanded
    bottoms_gain: float = 0.98

    @classmethod
    def drawn(cls, seed: int) -> Self:
        random = np.random.default_rng(seed)
        values = {name: random.uniform(*limits) for name, limits in RANGES.items()}
        if random.random() < 0.2:
            values["reboiler_scale"] = random.uniform(1.5, 5.0)
        return cls(**values)


RANGES = {
    "margules": (0.0, 0.035),
    "pressure_drop_kpa": (0.0, 3.0),
    "heat_loss": (0.0, 0.15),
    "subcooling_k": (0.0, 25.0),
    "split_shift": (0.0, 0.8),
    "efficiency": (0.75, 1.0),
    "holdup_scale": (0.85, 1.2),
    "static_holdup": (0.15, 0.35),
    "packing_kj_k": (0.02, 0.06),
    "heater_lag_s": (10.0, 60.0),
    "reboiler_scale": (0.7, 1.5),
    "feed_gain": (0.96, 1.04),
    "bottoms_gain": (0.96, 1.04),
}


class EnergyBalanceColumn:
    """Starts near a steady state, or with `cold` dry at 20 °C; either way the level is 50 %.

    A `seed` draws the `Parameters` from `RANGES`, and those given by name override them.
    """

    def __init__(
        self, rig: Rig, *, seed: int | None = None, cold: bool = False, **parameters: float
    ) -> None:
        self.rig = rig
        chosen = Parameters() if seed is None else Parameters.drawn(seed)
        self.parameters = chosen._replace(**parameters)
        self.net_inflow_mol = np.zeros(4)
        """Of each component: all that has entered the column, less all that has left it."""
        self._step = Compiled(_step_function(rig, self.parameters))
        butanol_mol = rig.column.reboiler.holdup_mol * self.parameters.reboiler_scale
        self._full_ml = butanol_mol * _ml_per_mol(118.0)[-1] / 0.5
        start = (_cold_state(rig), rig.safe_outputs) if cold else _hot_state(rig, self.parameters)
        self._state = start[0].copy()
        self.start_outputs = dict(start[1])
        """The outputs that would keep the column as it starts."""
        self._state[-1, MOLES] *= 50.0 / self.level_percent()

    def advance(
        self, seconds: float, outputs: Mapping[str, float], conditions: Mapping[str, Any]
    ) -> None:
        steps = math.ceil(seconds / MAX_STEP_S - 1e-9)
        for _ in range(steps):
            result = self._step(self._state.ravel(), _inputs(seconds / steps, outputs, conditions))
            self._state = result[:-4].reshape(self._state.shape)
            self.net_inflow_mol += result[-4:]

    def temperatures_c(self) -> Array:
        return self._state[:, TEMPERATURE].copy()

    def fractions(self) -> Array:
        moles = self._state[:, MOLES]
        return moles / moles.sum(axis=1, keepdims=True)

    def level_percent(self) -> float:
        """By volume. It passes 100 when the reboiler is overfilled."""
        reboiler = self._state[-1]
        return float(reboiler[MOLES] @ _ml_per_mol(reboiler[TEMPERATURE])) * 100 / self._full_ml

    def moles(self) -> Array:
        """Of each component on each stage."""
        return self._state[:, MOLES].copy()

    def add_to_reboiler(self, moles: float) -> None:
        """Add liquid like that already there or, with a negative amount, drain it."""
        held = self._state[-1, MOLES]
        added = held * (max(moles, min(DRY_MOL - held.sum(), 0.0)) / held.sum())
        held += added
        self.net_inflow_mol += added
        if moles > 0:  # it arrives no hotter than boiling, and so cools an overheated reboiler
            superheat_k = max(self._state[-1, TEMPERATURE] - self._state[-1, BUBBLE_POINT], 0.0)
            capacity = held @ CP_LIQUID + self.parameters.reboiler_scale * REBOILER_KJ_K
            self._state[-1, TEMPERATURE] -= superheat_k * (added @ CP_LIQUID) / capacity

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_step"}

    def __setstate__(self, saved: dict[str, Any]) -> None:
        vars(self).update(saved)
        self._step = Compiled(_step_function(self.rig, self.parameters))


def _ml_per_mol(temperature_c: float) -> Array:
    return ML_PER_MOL_AT_20_C * (1 + EXPANSION_PER_K * (temperature_c - 20.0))


def _inputs(seconds: float, outputs: Mapping[str, float], conditions: Mapping[str, Any]) -> Any:
    feed = _flash_feed(tuple(conditions["feed_composition"]), conditions["feed_q"])
    applied = [outputs[tag] for tag in OUTPUTS]
    return [seconds, conditions["pressure"], conditions["vapour_split"], *applied, *feed]


@lru_cache(maxsize=64)
def _flash_feed(composition: tuple[float, ...], q: float) -> list[float]:
    """The liquid and the vapour in a mole of feed, and its temperature (Rachford and Rice)."""
    z = np.array(composition) / sum(composition)

    def k(temperature_c: float) -> Array:
        return np.exp(ANTOINE_A - ANTOINE_B / (temperature_c + ANTOINE_C)) / 101.325

    temperature_c = brentq(lambda t: z @ ((k(t) - 1) / (q + (1 - q) * k(t))), 50.0, 130.0)
    x = z / (q + (1 - q) * k(temperature_c))
    return [*(q * x).tolist(), *((1 - q) * k(temperature_c) * x).tolist(), temperature_c]


def _equilibrium(x: ca.SX, bubble_c: ca.SX, kpa: ca.SX, margules: float) -> tuple[ca.SX, ca.SX]:
    """K-values by Antoine and two-suffix Margules, and one Newton step to the bubble point."""
    ln_activity = margules * (CARBON_ATOMS - ca.dot(x, CARBON_ATOMS)) ** 2
    volatility = ca.exp(ANTOINE_A - ANTOINE_B / (bubble_c + ANTOINE_C) + ln_activity)
    vapour_kpa = ca.dot(volatility, x)
    per_ln_pressure_k = (bubble_c + 273.15) ** 2 / 4800  # Clausius and Clapeyron
    return volatility / vapour_kpa, bubble_c + per_ln_pressure_k * ca.log(kpa / vapour_kpa)


def _flash(moles: ca.SX, k: ca.SX, latent: ca.SX, heat_kj: ca.SX, most: ca.SX) -> ca.SX:
    """The liquid left once `heat_kj` has boiled some; `most` limits vapour over liquid."""
    to_dry_kj = latent * moles
    heat_kj = ca.fmax(heat_kj, 0)
    ratio = ca.fmin(heat_kj / ca.fmax(ca.sum1(to_dry_kj) - heat_kj, 1e-9), most)
    stays = 1 / (1 + k * ratio)
    used_kj = to_dry_kj - to_dry_kj * stays
    newton = (heat_kj - ca.sum1(used_kj)) / (ca.dot(used_kj, stays) + 1e-12)
    return moles / (1 + k * ca.fmin(ratio * ca.fmax(1 + newton, 0.2), most))


@lru_cache(maxsize=16)
def _step_function(rig: Rig, p: Parameters) -> ca.Function:
    """From a state and `_inputs` to the next state, followed by the moles that came in."""
    layout, column, design = Layout(rig), rig.column, rig.operating_outputs
    count, reboiler = layout.count, layout.reboiler
    state, inputs = ca.SX.sym("state", 8, count), ca.SX.sym("inputs", 19)
    dt, ambient_kpa, valve, *applied = ca.vertsplit(inputs[:10])
    given = dict(zip(OUTPUTS, applied, strict=True))
    moles, rest = ca.horzsplit(state[MOLES, :]), ca.horzsplit(state[TEMPERATURE:, :])
    celsius, bubble_c, drop_kpa, heat_kw = map(list, zip(*map(ca.vertsplit, rest), strict=True))
    total = [ca.sum1(stage) for stage in moles]
    x = [stage / held for stage, held in zip(moles, total, strict=True)]
    liquid_kj_k = [ca.dot(stage, CP_LIQUID) for stage in moles]

    design_liquid, design_vapour = layout.settled_flows(
        design["heater"] / 41.0, design["feed"] / 60, rig.feed.q,
        design | column.vapour_splits, [0.0] * count,
    )  # fmt: skip
    holdups = [column.condenser.holdup_mol]
    holdups += [s.holdup_mol * p.holdup_scale for s in column.sections for _ in range(s.stages)]
    glass_kj_k = [p.packing_kj_k] * reboiler + [p.reboiler_scale * REBOILER_KJ_K]
    loss_kw_k = p.heat_loss * design["heater"] / 72.0  # the mean excess over ambient is 72 K
    losses_kw_k = [1e-3, *[0.8 * loss_kw_k / (reboiler - 1)] * (reboiler - 1), 0.2 * loss_kw_k]

    # The heater, and the heat loss. An idle column cools within hours however well it is lagged.
    heat_kw[-1] += (given["heater"] - heat_kw[-1]) * (1 - ca.exp(-dt / p.heater_lag_s))
    idle_per_s = (heat_kw[-1] < 0.01) / 7200
    energy_kj = []
    for i in range(count):
        capacity = liquid_kj_k[i] + glass_kj_k[i]
        lost_kw = (losses_kw_k[i] + idle_per_s * capacity) * (celsius[i] - AMBIENT_C)
        energy_kj.append(capacity * celsius[i] - lost_kw * dt)
    energy_kj[-1] += heat_kw[-1] * dt

    def add_liquid(stage: int, amounts: ca.SX, kj: ca.SX) -> None:
        moles[stage] = moles[stage] + amounts
        energy_kj[stage] += kj

    # Liquid runs off as the square of the free holdup at low loads, and linearly at high loads.
    fed_mol, feed_c = given["feed"] * p.feed_gain * dt / 60, inputs[18]
    feed_liquid, feed_vapour = fed_mol * inputs[10:14], fed_mol * inputs[14:18]
    add_liquid(layout.feed_liquid_stage, feed_liquid, ca.dot(feed_liquid, CP_LIQUID) * feed_c)
    pumped = ca.fmin(given["bottoms"] * p.bottoms_gain * dt / 60, ca.fmax(total[-1] - DRY_MOL, 0))
    add_liquid(reboiler, -pumped * x[-1], -pumped * ca.dot(x[-1], CP_LIQUID) * celsius[-1])
    inflow = feed_liquid + feed_vapour - pumped * x[-1]
    for i, streams in layout.liquid.items():
        design_free = holdups[i] * (1 - p.static_holdup)
        knee = max(design_free**2 / (float(design_liquid[i]) * MAX_STEP_S) - design_free, 1e-3)
        free = ca.fmax(total[i] - holdups[i] * p.static_holdup, 0)
        leaving_mol = free**2 / (free + knee) * (dt / MAX_STEP_S)
        leaving = x[i] * leaving_mol
        leaving_kj = leaving_mol / total[i] * liquid_kj_k[i] * celsius[i]
        add_liquid(i, -leaving, -leaving_kj)
        for stream in streams:
            share = stream.share(given)
            if isinstance(stream.target, int):
                add_liquid(stream.target, share * leaving, share * leaving_kj)
            else:
                inflow -= share * leaving

    def wetness(*sections: str) -> ca.SX:
        stages = [i for name in sections for i in layout.ranges[name]]
        return sum(total[i] for i in stages) / sum(holdups[i] for i in stages)

    wetter = wetness("main_upper", "main_middle", "main_lower") - wetness("pre_top", "pre_bottom")
    to_prefractionator = valve * ca.exp(p.split_shift * ca.tanh(wetter))
    splits = {"vapour_split": to_prefractionator / (to_prefractionator + 1 - valve)}

    kpa = {0: ambient_kpa}
    for i, streams in reversed(layout.vapour.items()):
        kpa[i] = drop_kpa[i] + sum(s.share(splits) * kpa[int(s.target)] for s in streams)
    # Pressure builds as fast as the liquid can warm to its new boiling point.
    pressure_approach = dt / (10 + total[-1] / 3)
    stage_drop_kpa = p.pressure_drop_kpa / (reboiler - 24)  # 24 stages are beside others

    vapour, vapour_kj = [ca.SX.zeros(4)] * count, [ca.SX(0)] * count
    vapour[layout.feed_vapour_stage] = feed_vapour
    feed_kj = ca.dot(feed_vapour, LATENT_AT_0_C + (CP_LIQUID + CP_CHANGE) * feed_c)
    vapour_kj[layout.feed_vapour_stage] = feed_kj
    for i, streams in layout.vapour.items():
        # Part of the vapour passes a hot stage untouched. A cold stage condenses all of it.
        passing = (1 - p.efficiency) * ca.fmin(ca.fmax(celsius[i] - bubble_c[i] + 2, 0), 1)
        rising, rising_kj = passing * vapour[i], passing * vapour_kj[i]
        add_liquid(i, vapour[i] - rising, vapour_kj[i] - rising_kj)
        k, bubble_c[i] = _equilibrium(x[i], bubble_c[i], kpa[i], p.margules)
        latent = LATENT_AT_0_C + CP_CHANGE * bubble_c[i]
        capacity = ca.dot(moles[i], CP_LIQUID) + glass_kj_k[i]
        excess_kj = energy_kj[i] - capacity * bubble_c[i]
        # The last of the liquid boils off slowly, and the heat left over raises the temperature.
        most = dt * (0.1 if i == reboiler else 20.0) * (ca.sum1(moles[i]) > DRY_MOL)
        boiling_kj = ca.fmin(excess_kj, MAX_BOILING_KW * dt) if i == reboiler else excess_kj
        left = _flash(moles[i], k, latent, boiling_kj, most)
        boiled, moles[i] = moles[i] - left, left
        # The vapour leaves at the stage's temperature, and so carries off any superheat.
        latent_kj, change_kj_k = ca.dot(boiled, latent), ca.dot(boiled, CP_CHANGE)
        celsius[i] = bubble_c[i] + (excess_kj - latent_kj) / (capacity + change_kj_k)
        staying_kj = (ca.dot(left, CP_LIQUID) + glass_kj_k[i]) * celsius[i]
        rising, rising_kj = rising + boiled, rising_kj + energy_kj[i] - staying_kj
        load = (ca.sum1(rising) / (float(design_vapour[i]) * dt)) ** 2
        drop_kpa[i] += (stage_drop_kpa * 4 * load / (3 + load) - drop_kpa[i]) * pressure_approach
        for stream in streams:
            above, share = int(stream.target), stream.share(splits)
            vapour[above] = vapour[above] + share * rising
            vapour_kj[above] = vapour_kj[above] + share * rising_kj
    celsius[-1] = ca.fmin(celsius[-1], GLOWING_C)

    add_liquid(0, vapour[0], vapour_kj[0])
    _, bubble_c[0] = _equilibrium(x[0], bubble_c[0], ambient_kpa, p.margules)
    uncooled_c = energy_kj[0] / (ca.dot(moles[0], CP_LIQUID) + glass_kj_k[0])
    celsius[0] = ca.fmin(uncooled_c, ca.fmax(bubble_c[0] - p.subcooling_k, AMBIENT_C))

    # The trace keeps an absent component from becoming a subnormal number, which is slow.
    moles[0], moles[-1] = moles[0] + 1e-100, moles[-1] + 1e-100
    rows = zip(moles, celsius, bubble_c, drop_kpa, heat_kw, strict=True)
    result = ca.vertcat(*(part for row in rows for part in row), inflow)
    return ca.Function("step", [ca.vec(state), inputs], [ca.cse(ca.densify(result))])


def _cold_state(rig: Rig) -> Array:
    state = np.zeros((rig.column.reboiler_stage + 1, 8))
    state[:, MOLES] = np.array(rig.feed.composition) * DRY_MOL
    state[:, TEMPERATURE], state[:, BUBBLE_POINT] = AMBIENT_C, 80.0
    return state


@lru_cache(maxsize=1024)
def _hot_state(rig: Rig, p: Parameters) -> tuple[Array, dict[str, float]]:
    """Run from a rough profile under PI control, with little in the reboiler to settle sooner."""
    state, outputs = _cold_state(rig), rig.operating_outputs | {"bottoms": 0.0}
    stages = [0, 1, 8, 12, 18, 24, 25, 29, 33, 38, 42, 48, 56, 61, 65]
    carbons = [1, 1.7, 1.9, 2.4, 3, 3.2, 1, 1.25, 1.7, 2, 2.1, 3, 3.15, 3.8, 4]
    mean_carbons = np.interp(range(len(state)), stages, carbons)
    x = np.maximum(1 - abs(mean_carbons[:, None] - CARBON_ATOMS), 1e-6)
    state[:, MOLES] = 0.15 * x
    state[:, TEMPERATURE] = state[:, BUBBLE_POINT] = x @ [64.6, 78.3, 97.2, 117.7]
    state[-1, HEAT_INPUT] = outputs["heater"]
    conditions = {"feed_composition": rig.feed.composition, "feed_q": rig.feed.q}
    conditions |= {"pressure": rig.column.pressure_kpa, **rig.column.vapour_splits}
    step, integral = Compiled(_step_function(rig, p)), rig.operating_outputs
    for _ in range(600):
        state[-1, MOLES] *= 2.0 / state[-1, MOLES].sum()
        for tag, (stage, setpoint_c, gain) in HOT_START_LOOPS.items():
            move = gain * (state[stage, TEMPERATURE] - setpoint_c)
            integral[tag] = min(integral[tag] * math.exp(move * 5 / 500), 0.7)
            outputs[tag] = min(integral[tag] * max(1 + move, 0.0), 1.0)
        inputs = np.array(_inputs(1.0, outputs, conditions))
        for _ in range(5):
            result = step(state.ravel(), inputs)
            state = result[:-4].reshape(state.shape)
    outputs["bottoms"] = result[-4:].sum() * 60 / p.bottoms_gain
    return state, {tag: float(value) for tag, value in outputs.items()}
