"""Step and PRBS tests."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np
from scipy.signal import max_len_seq

from kaibel.experiments.hands import Activity, EndedEarly, Hands, StepFailed
from kaibel.experiments.record import Mark
from kaibel.experiments.steps import Excitation, Prbs, StepTest
from kaibel.supervisor.commands import SetMode

_AVERAGING_S = 60.0
_MAX_REGISTER_BITS = 16


def prbs_bits(length: int, seed: int) -> list[bool]:
    """The longest maximum-length sequence of which a whole period fits, repeated to `length`."""
    width = min((length + 1).bit_length() - 1, _MAX_REGISTER_BITS)
    period = np.roll(max_len_seq(width)[0], seed)
    return [bool(bit) for bit in np.resize(period, length)]


def step_test(hands: Hands, step: StepTest) -> Activity:
    def excite(centre: float) -> Activity:
        yield from hands.set({step.output: centre + step.size})
        yield from hands.sleep(step.duration)

    yield from _around_present(hands, step, [step.size], excite)


def prbs(hands: Hands, step: Prbs) -> Activity:
    def excite(centre: float) -> Activity:
        length, began_s = int(step.duration / step.bit), hands.now_s
        for number, high in enumerate(prbs_bits(length, hands.seed), 1):
            value = centre + (step.size if high else -step.size)
            yield from hands.set({step.output: value}, routine=True)
            yield from hands.sleep(began_s + number * step.bit - hands.now_s)

    yield from _around_present(hands, step, [step.size, -step.size], excite)


def _around_present(
    hands: Hands, step: Excitation, moves: list[float], excite: Callable[[float], Activity]
) -> Activity:
    """Open the loop at its mean output, since noise moves it every scan; then restore it."""
    tag, loop = step.output, hands.snapshot.loops.get(step.output)
    was_closed = loop is not None and loop.mode != "manual"
    (centre,) = yield from hands.mean(lambda: [hands.present(tag)], _AVERAGING_S * was_closed)
    for move in moves:
        if not 0 <= centre + move <= hands.rig.actuators[tag].max:
            raise StepFailed(f"{tag} is at {centre:.4g}, and cannot move by {move:g}")

    def put_back() -> Activity:
        yield from hands.set({tag: centre})
        if was_closed:
            yield from hands.do(SetMode(tag, "auto"))

    try:
        yield from hands.set({tag: centre})
        start = hands.snapshot.time
        yield from hands.sleep(step.baseline)
        moved = hands.snapshot.time
        yield from excite(centre)
    except EndedEarly:
        with suppress(StepFailed):
            yield from put_back()
        raise
    if isinstance(step, StepTest) and (loop := hands.snapshot.loops.get(tag)):
        end = hands.snapshot.time
        found = Mark(kind="step_test", start=start, moved=moved, end=end, label=tag, size=step.size)
        details = {
            "sensor": loop.sensor,
            "gain": loop.gain,
            "integral_time_s": loop.integral_time_s,
        }
        hands.marks.append(found.model_copy(update=details))
    yield from put_back()
