import random
from itertools import pairwise

import pytest
from hypothesis import given
from hypothesis import strategies as st

from kaibel.drivers.pwm.modulator import Modulator

CYCLE_S, MIN_PULSE_S = 5.0, 0.2


def pulses(duty, cycles, delay_s=0.0, jitter_s=0.0, seed=0):
    """The times of the edges, on and off in turn, over a link that delays each of them."""
    modulator, chance, now, edges = Modulator(CYCLE_S, MIN_PULSE_S), random.Random(seed), 0.0, []
    modulator.request(duty, now)
    while now < cycles * CYCLE_S:
        state, until = modulator.plan(now, delay_s)
        if state == modulator.energised:
            now = until
        else:
            now += delay_s + chance.uniform(0, jitter_s)
            modulator.confirm(state, now)
            edges.append(now)
    return edges


def delivered(edges, start_s, end_s):
    spans = zip(edges[::2], [*edges[1::2], end_s], strict=False)
    return sum(max(min(off, end_s) - max(on, start_s), 0) for on, off in spans) / (end_s - start_s)


@given(st.floats(0, 1), st.sampled_from([0.0, 0.01, 0.15, 0.3]), st.integers(0, 100))
def test_twenty_cycles_deliver_the_duty_within_0_002_on_a_slow_link(duty, delay_s, seed):
    edges = pulses(duty, 21, delay_s, jitter_s=delay_s / 6, seed=seed)
    # Nothing can be delivered before the first request has crossed the link.
    assert delivered(edges, delay_s, delay_s + 20 * CYCLE_S) == pytest.approx(duty, abs=0.002)


@given(st.floats(0, 1), st.sampled_from([0.0, 0.15]))
def test_no_pulse_or_pause_is_shorter_than_the_minimum(duty, delay_s):
    edges = pulses(duty, 30, delay_s)
    assert all(later - earlier >= MIN_PULSE_S - 1e-6 for earlier, later in pairwise(edges))
    assert len(edges) <= 2 * 30 + 1


def test_a_duty_below_the_minimum_pulse_is_given_in_some_of_the_cycles():
    edges = pulses(0.01, 400)
    assert len(edges) == 2 * 100
    assert delivered(edges, 0, 400 * CYCLE_S) == pytest.approx(0.01)


def test_full_duty_switches_once_and_zero_never():
    assert pulses(1.0, 20, delay_s=0.15) == [0.15]
    assert pulses(0.0, 20) == []


def test_zero_de_energises_at_once_even_within_the_minimum_pulse():
    modulator = Modulator(CYCLE_S, MIN_PULSE_S)
    modulator.request(0.5, 0.0)
    modulator.confirm(modulator.plan(0.0)[0], 0.0)
    assert modulator.energised
    modulator.request(0.0, 0.01)
    assert modulator.plan(0.01)[0] is False


def test_an_hour_s_outage_is_repaid_with_one_cycle_at_most():
    modulator = Modulator(CYCLE_S, MIN_PULSE_S)
    modulator.request(0.1, 0.0)
    on_s = 0.0
    for step in range(1000):
        now = 3600 + step / 10
        modulator.confirm(modulator.plan(now)[0], now)
        on_s += 0.1 * modulator.energised
    assert on_s == pytest.approx(0.1 * 100 + CYCLE_S, abs=0.15)
