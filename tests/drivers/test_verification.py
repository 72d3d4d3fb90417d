"""What a read-back shows: a device that follows, one that limits, and one that ignores."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from kaibel.drivers.verification import NumberVerifier
from kaibel.plant.rig.schema.auxiliaries import Output
from kaibel.plant.rig.schema.io_points import Channel
from tests.drivers.wiring import device, on_bench, scan, wired

COMMANDS = st.lists(st.tuples(st.floats(0, 3), st.integers(1, 6)), min_size=1, max_size=12)


def verdicts(commands, device, **keys):
    """The verdict after each scan. `device(held, sent)` is what it holds after all those writes."""
    channel = Channel(table="holding", address=0, type="float32", **keys)
    verifier, held, sent, kinds = (
        NumberVerifier("heater", channel, Output(max=3, safe=0)),
        0,
        [],
        [],
    )
    verifier.note_read_back(held)
    for value, scans in [(0, 3), *commands]:
        for _ in range(scans):
            sent.append(value)
            verifier.note_write(value)
            verifier.note_read_back(held := device(held, sent))
            kinds.append(verifier.doubt and verifier.doubt.kind)
    return kinds


FOLLOWING = {
    "exact": lambda held, sent: sent[-1],
    "8 bits": lambda held, sent: int(sent[-1] * 85) / 85,
    "one decimal": lambda held, sent: round(sent[-1], 1),
    "two scans late": lambda held, sent: sent[max(len(sent) - 3, 0)],
    "ramping": lambda held, sent: min(max(sent[-1], held - 0.1), held + 0.1),
}


@pytest.mark.parametrize("kind", FOLLOWING)
@given(commands=COMMANDS)
def test_a_device_that_follows_in_its_own_way_is_never_doubted(kind, commands):
    assert set(verdicts(commands, FOLLOWING[kind])) == {None}


def clamping(held, sent):
    return min(sent[-1], 2.0)


@pytest.mark.parametrize(
    "commands",
    [[(2.8, 6)], [(1.5, 2), (3, 5), (2, 5), (2.9, 5)], [(n / 50, 1) for n in range(150)]],
)
def test_a_limit_is_told_from_an_ignored_write_and_a_key_can_state_it(commands):
    kinds = verdicts(commands, clamping)
    assert (kinds[-1], "ignored" in kinds) == ("limited", False)
    assert set(verdicts(commands, clamping, clamp=[0.0, 2.0])) == {None}


@given(st.floats(0, 3), st.floats(0, 3))
def test_a_frozen_output_is_found_within_four_scans_of_a_step(before, after):
    kinds = verdicts([(before, 3), (after, 4)], lambda held, sent: held if sent[6:] else sent[-1])
    if abs(after - before) > 0.25 or (after == 0 and before > 0.08):
        assert kinds[-1] == "ignored"
    elif abs(after - before) < 0.07:
        assert kinds[-1] is None


def test_an_ignored_output_is_good_again_only_when_it_has_followed_a_change():
    kinds = verdicts([(2, 5), (0, 5), (1, 2)], lambda held, sent: 1 if sent[-1] == 1 else 0)
    assert [kinds[7], kinds[12], kinds[-1]] == ["ignored", "unproven", None]


def test_a_stop_that_is_ignored_leaves_the_watchdog_to_expire(tmp_path, clock):
    rig = wired(tmp_path, plc=device("modbus_tcp"))
    with on_bench(rig, clock) as (bench, driver):
        scan(driver, clock, rig.nominal_outputs)
        bench.set_output = lambda tag, value: None
        for _ in range(8):
            scan(driver, clock, rig.safe_outputs)
        assert bench.feeds == [1, 2, 3, 4, 5]


def test_a_lab_s_own_outputs_keep_to_their_ranges_and_safe_values(tmp_path, clock):
    outputs = {
        "outputs.chiller": {"min": -20.0, "max": 40.0, "safe": 10.0},
        "outputs.vent": {"kind": "switch", "safe": 1.0},
        "devices.plc.channels.chiller": {
            "table": "holding",
            "address": 20,
            "type": "int16",
            "scale": 0.1,
        },
        "devices.plc.channels.vent": {"table": "coil", "address": 0, "invert": True},
    }
    rig = wired(tmp_path, outputs, plc=device("modbus_tcp"))
    with on_bench(rig, clock) as (bench, driver):
        for command, held in [({"chiller": -99, "vent": 0}, [-20, 0]), ({}, [10, 1])]:
            for _ in range(5):
                scan(driver, clock, command)
            assert [bench.held["chiller"], bench.held["vent"]] == held
            assert driver.links()["plc"].doubts == ()
