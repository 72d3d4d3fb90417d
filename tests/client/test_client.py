from datetime import timedelta

import pytest

from kaibel.client import (
    BadValue,
    Client,
    NotAllowed,
    Refused,
    RunFailed,
    Tripped,
    Unreachable,
    WaitTimeout,
)
from tests.live_service import TOKENS, live_demo
from tests.support import free_port


@pytest.fixture
def column(kaibel_column):
    return kaibel_column


def plan(tmp_path, steps):
    path = tmp_path / "plan.toml"
    path.write_text(f'format = 1\nname = "<b>Plan</b>"\nsteps = [{steps}]', encoding="utf-8")
    return path


def alarms(column):
    return {alarm.name: alarm.message for alarm in column.state().alarms}


def test_commands_waits_and_history_agree(column):
    start = column.state().time
    column.set_output("feed", 0.8)
    column.note("=1+1")
    assert column.sleep(60).time == start + timedelta(seconds=62)
    data = column.history(["feed", "T45"], start=start)
    assert data["feed"].tolist() == [0.75] + [0.8] * 62
    assert column.events().query("kind == 'note'")["message"].tolist() == ["=1+1"]
    assert column.wait_steady({"T02": 0.5}, timeout_s=600, window_s=120).scan < 200


def test_values_may_have_units(column):
    column.set_output("feed", "2.5 L/h")
    column.set_setpoint("side1", "360 K")
    column.set_purity_control(limits={"D": "96 %"}, heater_limit_kw="2900 W")
    state = column.state()
    assert round(state.tags["feed"].value, 3) == 0.628
    assert state.loops["side1"].setpoint == 86.85
    assert (state.purity_control.limits["D"], state.purity_control.heater_limit_kw) == (0.96, 2.9)
    column.control(lambda _: {"side2": "8 %"}, ["side2"], duration_s=2)
    assert 0.08 in column.history("side2")["side2"].tolist()
    began = column.state().scan
    assert column.wait_steady({"T65": "9 °F"}, timeout_s=90, window_s=60).scan < began + 70
    with pytest.raises(WaitTimeout):
        column.wait_steady({"T65": "0.0001 °F"}, timeout_s=70, window_s=60)
    with pytest.raises(Refused, match="T65: `W` is a power"):
        column.wait_steady({"T65": "1 W"}, timeout_s=90)
    with pytest.raises(Refused, match=r"^value: should be a valid number, or a text"):
        column.set_output("feed", "fast")


def test_each_failure_has_its_own_exception(column):
    with pytest.raises(Refused, match="belongs to its loop") as refusal:
        column.set_output("side1", 0.1)
    assert refusal.value.cause == "conflict"
    for tag, value in (("../stop", 1), ("..", 1), ("feed", float("nan"))):
        with pytest.raises(Refused):
            column.set_output(tag, value)
    column.simulated.inject("open_wire", "T02")
    with pytest.raises(WaitTimeout):
        column.wait_until(lambda state: column.value("T02", state) < 0, timeout_s=5)
    with pytest.raises(BadValue, match="T02 is bad"):
        column.value("T02")
    assert column.value("heater") == 2.7
    column.simulated.inject("estop")
    with pytest.raises(Tripped, match="emergency stop"):
        column.wait_until(lambda state: False, timeout_s=60)
    with pytest.raises(Unreachable), Client(f"http://127.0.0.1:{free_port()}", "token") as nobody:
        nobody.state()


def test_a_controller_drives_its_outputs_and_hands_them_back(column):
    seen = []

    def controller(state):
        seen.append((state.loops["side1"].mode, state.loops["side1"].output))
        return {"side1": 0.07}

    column.control(controller, ["side1"], duration_s=30, period_s=10)
    assert (len(seen), seen[-1]) == (3, ("external", 0.07))
    loop = column.state().loops["side1"]
    assert (loop.mode, loop.output, alarms(column)) == ("auto", 0.07, {})


def test_the_loops_take_over_from_a_controller_that_raises(column):
    def controller(state):
        return {"heater": 3.0} if state.scan < 10 else 1 / 0

    with pytest.raises(ZeroDivisionError):
        column.control(controller, ["side1", "heater"], duration_s=60)
    assert (column.state().loops["side1"].mode, column.value("heater")) == ("auto", 2.7)
    assert "ZeroDivisionError" in alarms(column)["system.controller"]


def test_the_loops_take_over_from_a_controller_that_goes_silent(column):
    def controller(state):
        column.sleep(20)
        assert column.state().loops["side1"].mode == "auto"
        return {"side1": 0.4}

    with pytest.raises(Refused, match="does not hold side1"):
        column.control(controller, ["side1"], duration_s=60)
    assert "silent for 15 s" in alarms(column)["system.controller"]


@pytest.mark.parametrize("by", ["trip", "person"])
def test_a_controller_has_no_say_after_a_trip_or_a_persons_move(column, by):
    def controller(state):
        if by == "trip":
            column.simulated.inject("cooling_lost")
            column.sleep(1)
        else:
            column.set_output("heater", 0)
        return {"heater": 3.0}

    with pytest.raises(Refused):
        column.control(controller, ["heater"], duration_s=60)
    assert column.simulated.truth().outputs["heater"] == 0


def test_plans_are_queued_steered_and_reported_on(column, tmp_path):
    with pytest.raises(Refused, match=r"plan.toml: step 1: there is no step 'wiat'"):
        column.queue(plan(tmp_path, '{ do = "wiat" }'))
    path = plan(tmp_path, '{ do = "wait", duration = "1 min" }')
    first, second = column.queue(path), column.queue(path)
    column.pause()
    with pytest.raises(WaitTimeout, match="still paused"):
        column.wait_for_run(first, timeout_s=90)
    column.resume()
    assert column.wait_for_run(first).simulated
    column.sleep(20)
    column.abort(second, keep_running=True)
    with pytest.raises(RunFailed, match="aborted"):
        column.wait_for_run(second)
    assert [info.status for info in column.runs()] == ["aborted", "finished"]
    assert set(column.run_data(first)["feed"]) == {0.75}
    overlay = column.report(first, beside=second)
    assert "Runs 1 and 2" in overlay
    assert "<b>Plan</b>" not in overlay + column.report(first)


def test_against_a_real_service_a_sign_in_link_is_enough(tmp_path):
    with live_demo(tmp_path, speed=50) as demo, Client(demo.link("viewer")) as client:
        before = client.state().scan
        assert client.sleep(20).scan >= before + 20
        with pytest.raises(NotAllowed):
            client.stop()
        with pytest.raises(NotAllowed), Client(demo.url, TOKENS["viewer"] + "x") as stranger:
            stranger.state()


def test_a_lab_sample_is_entered_listed_and_withdrawn(column):
    assert column.samples().empty
    drawn = column.sleep(30).time
    key = column.add_sample("s1", drawn, {"ethanol": 94.5}, label="=vial 7")
    column.sleep(20)
    listed = column.samples().loc[key]
    assert listed[["drawn", "stream", "status", "label"]].tolist() == [
        drawn,
        "S1",
        "used",
        "=vial 7",
    ]
    assert listed["ethanol"] == pytest.approx(0.945)
    column.withdraw_sample(key, "wrong vial")
    assert column.samples()["status"].tolist() == ["withdrawn"]
    with pytest.raises(Refused, match="no component 'water'"):
        column.add_sample("S1", drawn, {"water": 0.1})
