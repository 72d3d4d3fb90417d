"""Step and PRBS tests."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from kaibel.experiments.plans.steps import Excitation, Prbs, StepTest
from kaibel.experiments.procedures.step_context import Activity, EndedEarly, StepContext, StepFailed
from kaibel.experiments.records.record import Mark
from kaibel.supervisor.commands import SetMode

_AVERAGING_S = 60.0
_TAPS = {
    **{2: [1], 3: [2], 4: [3], 5: [3], 6: [5], 7: [6], 8: [7, 6, 1], 9: [5], 10: [7], 11: [9]},
    **{12: [11, 10, 4], 13: [12, 11, 8], 14: [13, 12, 2], 15: [14], 16: [15, 13, 4]},
}
"""A primitive polynomial's inner exponents for each width of shift register. `scipy.signal` gives
the same sequences, but importing it would add a second to every start."""


def prbs_bits(length: int, seed: int) -> list[bool]:
    """The longest maximum-length sequence of which a whole period fits, repeated to `length`."""
    width = min((length + 1).bit_length() - 1, max(_TAPS))
    bits = [1] * width
    for n in range(2**width - 1 - width):
        bits.append(sum(bits[n + tap] for tap in (0, *_TAPS[width])) % 2)
    return [bool(bit) for bit in np.resize(np.roll(bits, seed), length)]


def step_test(context: StepContext, step: StepTest) -> Activity:
    def excite(centre: float) -> Activity:
        yield from context.set({step.output: centre + step.size})
        yield from context.sleep(step.duration)

    yield from _around_present(context, step, [step.size], excite)


def prbs(context: StepContext, step: Prbs) -> Activity:
    def excite(centre: float) -> Activity:
        length, began_s = int(step.duration / step.bit), context.now_s
        for number, high in enumerate(prbs_bits(length, context.seed), 1):
            value = centre + (step.size if high else -step.size)
            yield from context.set({step.output: value}, routine=True)
            yield from context.sleep(began_s + number * step.bit - context.now_s)

    yield from _around_present(context, step, [step.size, -step.size], excite)


def _around_present(
    context: StepContext, step: Excitation, moves: list[float], excite: Callable[[float], Activity]
) -> Activity:
    """Open the loop at its mean output, since noise moves it every scan; then restore it."""
    tag, loop = step.output, context.snapshot.loops.get(step.output)
    was_closed = loop is not None and loop.mode != "manual"
    (centre,) = yield from context.mean(lambda: [context.present(tag)], _AVERAGING_S * was_closed)
    limits = context.rig.all_outputs[tag]
    for move in moves:
        if not limits.min <= centre + move <= limits.max:
            raise StepFailed(f"{tag} is at {centre:.4g}, and cannot move by {move:g}")

    def put_back() -> Activity:
        yield from context.set({tag: centre})
        if was_closed:
            yield from context.do(SetMode(tag, "auto"))

    try:
        yield from context.set({tag: centre})
        start = context.snapshot.time
        yield from context.sleep(step.baseline)
        moved = context.snapshot.time
        yield from excite(centre)
    except EndedEarly:
        with suppress(StepFailed):
            yield from put_back()
        raise
    if isinstance(step, StepTest) and (loop := context.snapshot.loops.get(tag)):
        end = context.snapshot.time
        found = Mark(kind="step_test", start=start, moved=moved, end=end, label=tag, size=step.size)
        details = {
            "sensor": loop.sensor,
            "gain": loop.gain,
            "integral_time_s": loop.integral_time_s,
        }
        context.marks.append(found.model_copy(update=details))
    yield from put_back()
