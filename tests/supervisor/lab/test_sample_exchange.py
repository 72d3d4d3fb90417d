from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest

from kaibel.estimator.kalman.filter import discrepancy
from kaibel.history.lab_samples import fold
from kaibel.plant.errors import InputError
from kaibel.plant.rig import override_rig
from kaibel.supervisor.actors import Actor
from kaibel.supervisor.commands.lab_samples import AddSamples, WithdrawSample
from kaibel.testing import Bench


def statuses(bench):
    return {stored.sample.stream: stored.status for stored in fold(bench.events).values()}


def alarms(bench):
    return {e.target: e.message for e in bench.events if (e.kind, e.action) == ("alarm", "raised")}


def sd(bench, product):
    return bench.snapshot.tags[f"purity_{product}_sd"].good_value


def test_samples_arrive_late_mark_the_time_drawn_and_can_be_withdrawn(rig):
    bench = Bench(rig)
    bench.run(30)
    drawn = bench.clock.now()
    bench.draw_samples(delay_s=60)
    bench.run(55)
    unaided = sd(bench, "S1")
    assert not statuses(bench)
    bench.run(20)
    assert statuses(bench) == dict.fromkeys(rig.products, "used")
    assert {event.time for event in bench.events if event.kind == "sample"} == {drawn}
    floor = discrepancy(np.array(0.945))  # which no sample removes
    assert sd(bench, "S1") ** 2 - floor**2 < (unaided**2 - floor**2) / 2**2

    for stored in fold(bench.events).values():
        assert bench.do(WithdrawSample(stored.sample, "wrong column on the GC")).accepted
    bench.run(10)
    assert statuses(bench) == dict.fromkeys(rig.products, "withdrawn")
    assert sd(bench, "S1") > 0.8 * unaided
    audited = [(e.action, e.actor) for e in bench.events if e.kind == "command"][-5:]
    assert audited == [("add_samples", "bench")] + 4 * [("withdraw_sample", "bench")]


def test_a_swapped_vial_raises_an_alarm_and_bad_requests_store_nothing(rig):
    bench = Bench(rig)
    bench.run(10)
    (sample,) = bench.simulated.draw_samples(["S1"])
    tomorrow = replace(sample, drawn=sample.drawn + timedelta(days=1))
    assert "in the future" in bench.do(AddSamples((sample, tomorrow))).message
    assert bench.do(AddSamples((replace(sample, stream="S9"),))).refusal == "invalid"
    assert bench.do(AddSamples((sample,)), Actor("guest", "viewer")).refusal == "forbidden"
    assert not statuses(bench)

    bench.do(AddSamples((replace(sample, stream="S2"),)))
    bench.run(10)
    assert statuses(bench) == {"S2": "outlier"}
    assert "A sample of S2 is not used" in alarms(bench)["system.sample_outlier"]
    assert bench.snapshot.tags["purity_S2"].good_value > 0.9


def test_the_bottoms_analyser_is_used(rig):
    analyser = {"sensor": "xB", "product": "B", "dead_time_s": 30.0, "interval_s": 60.0}
    analyser |= {"sd": 0.0003, "full_scale": 100.0}
    with pytest.raises(InputError, match=r"estimator\.analyser\.sensor"):
        override_rig(rig, {"estimator.analyser": analyser})
    changes = {"estimator.analyser": analyser, "sensors.xB": {"kind": "other"}, "devices": None}
    bench = Bench(override_rig(rig, changes))
    bench.run(85)
    unaided = sd(bench, "B")
    bench.run(20)
    assert bench.snapshot.tags["xB"].value == pytest.approx(98, abs=1)
    assert sd(bench, "B") < unaided / 3
