import pytest

from kaibel.api.access import rate_limits
from kaibel.sim.faults import FAULT_KINDS
from kaibel.supervisor import commands
from tests.support import wait_until

JSON = {"Content-Type": "application/json"}


def state(api):
    return api.get("/api/state").json()


def alarm_status(api, name):
    return next((a["status"] for a in state(api)["alarms"] if a["name"] == name), "normal")


def test_every_command_has_a_route(api):
    paths = api.get("/openapi.json").json()["paths"]
    routes = {route["operationId"] for path in paths.values() for route in path.values()}
    actions = {each.action for each in vars(commands).values() if hasattr(each, "action")}
    assert len(actions) > 10
    assert actions <= routes


def test_an_output_reaches_the_rig_the_state_and_the_audit_trail(demo):
    api = demo.client("operator")
    response = api.put("/api/outputs/heater", json={"value": 2})
    assert response.json() == {"old": 2.7, "new": 2.0, "recorded": True}
    assert state(api)["tags"]["heater"]["value"] == 2
    assert demo.simulation.truth().outputs["heater"] == 2
    assert demo.audited(action="set_output", actor="operator", old=2.7, new=2.0).accepted


def test_a_loop_takes_setpoint_tuning_and_mode(api):
    before = state(api)["loops"]["side1"]
    tuning = {"gain": before["gain"] / 2, "integral_time_s": 300.0}
    api.put("/api/loops/side1/setpoint", json={"value": before["setpoint"] + 0.1})
    api.put("/api/loops/side1/tuning", json=tuning)
    api.put("/api/loops/side1/mode", json={"mode": "manual"})
    wanted = tuning | {"mode": "manual", "setpoint": before["setpoint"] + 0.1}
    assert state(api)["loops"]["side1"].items() >= wanted.items()
    for name, sensor in (("c2", "T55"), ("c3", "T45")):
        api.put("/api/loop-set", json={"name": name})
        assert state(api)["loops"]["side1"]["sensor"] == sensor


@pytest.mark.parametrize(
    ("role", "path", "body", "status", "reason"),
    [
        ("viewer", "outputs/heater", '{"value": 1}', 403, "role of operator"),
        ("operator", "loop-set", '{"name": "c2"}', 403, "role of engineer"),
        ("viewer", "simulation/speed", '{"value": 2}', 403, "role of operator"),
        ("operator", "outputs/T06", '{"value": 1}', 404, "no such output"),
        ("operator", "outputs/side1", '{"value": 0.1}', 409, "belongs to its loop"),
        ("operator", "outputs/heater", '{"value": 3.1}', 422, "from 0 to 3 kW"),
        ("operator", "outputs/heater", '{"value": NaN}', 422, "not nan"),
        ("operator", "outputs/heater", '{"value": 1e999}', 422, "not inf"),
        ("operator", "outputs/heater", '{"value": true}', 422, "valid number"),
        ("operator", "outputs/heater", '{"value": "1"}', 422, "valid number"),
        ("operator", "outputs/heater", '{"value": "1 L/h"}', 422, "heater: `L/h` is a volume"),
        ("operator", "outputs/heater", '{"value": "3100 W"}', 422, "from 0 to 3 kW"),
        ("operator", "outputs/boiler", '{"value": "1 W"}', 404, "no tag 'boiler'"),
        ("operator", "outputs/heater", '{"value": 1, "unit": "W"}', 422, "unit: Extra"),
        ("operator", "outputs/heater", '{"value": 1,5}', 422, "not valid JSON"),
        ("operator", "outputs/heater", b'{"value": "\xff"}', 422, "parsing the body"),
        ("operator", "loops/side1/mode", r'{"mode": "\ud800"}', 422, "mode: "),
        pytest.param("operator", "outputs/heater", "[" * 100_000, 422, "nested", id="deep"),
        pytest.param("operator", "outputs/heater", " " * 300_000, 413, "larger", id="large"),
        ("operator", "simulation/speed", '{"value": 0}', 422, "0.5"),
        ("operator", "simulation/upsets/feed_q", '{"value": 2}', 422, "from 0 to 1"),
        ("operator", "simulation/upsets/luck", '{"value": 1}', 404, "no such upset"),
    ],
)
def test_a_refusal_says_why_and_is_audited(running, role, path, body, status, reason):
    api = running.client(role)
    response = api.put(f"/api/{path}", content=body, headers=JSON)
    assert response.status_code == status
    assert response.json().keys() == {"cause", "detail"}
    assert reason in response.json()["detail"]
    assert not running.audited(actor=role, message=response.json()["detail"]).accepted
    assert state(api)["tags"]["heater"]["value"] == 2.7


def test_a_body_without_a_length_is_limited_too(api):
    chunks = (b" " * 65536 for _ in range(5))
    assert api.post("/api/notes", content=chunks, headers=JSON).status_code == 413


def test_a_form_is_told_to_be_json(api):
    assert "Content-Type" in api.put("/api/outputs/heater", data={"value": 1}).json()["detail"]


def test_a_note_is_kept_as_it_was_written(api, demo):
    text = '<b>78 °C</b> \\" ' + "[{" * 50
    assert api.post("/api/notes", json={"text": text}).json()["recorded"]
    assert demo.audited(kind="note").message == text


def test_a_trip_shows_its_first_cause_and_resets_once_that_has_gone(api, demo):
    api.post("/api/simulation/faults", json={"kind": "cooling_lost"})
    wait_until(lambda: state(api)["plant_state"] == "tripped")
    assert [each["name"] for each in state(api)["interlocks"] if each["first"]] == ["cooling_lost"]
    assert api.put("/api/outputs/heater", json={"value": 1}).status_code == 409
    assert api.post("/api/interlocks/reset").status_code == 409
    assert api.delete("/api/simulation/faults", params={"kind": "cooling_lost"}).json()["old"]
    wait_until(lambda: api.post("/api/interlocks/reset").status_code == 200)
    assert demo.simulation.truth().outputs["heater"] == 0
    assert demo.audited(action="simulate_fault", target="cooling_lost").actor == "engineer"


def test_an_alarm_is_acknowledged_shelved_and_unshelved(api):
    name = "sensor_lost.T02"
    api.post("/api/simulation/faults", json={"kind": "open_wire", "target": "T02"})
    wait_until(lambda: alarm_status(api, name) == "unacknowledged")
    api.post(f"/api/alarms/{name}/acknowledge")
    assert alarm_status(api, name) == "acknowledged"
    api.post(f"/api/alarms/{name}/shelve", json={"duration_s": 3600, "reason": "being mended"})
    assert alarm_status(api, name) == "shelved"
    api.post(f"/api/alarms/{name}/unshelve")
    assert alarm_status(api, name) == "unacknowledged"


def test_every_kind_of_fault_can_be_injected_and_cleared(api):
    kinds = api.get("/api/simulation").json()["fault_kinds"]
    assert kinds.keys() == FAULT_KINDS.keys()
    for kind, about in kinds.items():
        fault = {"kind": kind, "target": next(iter(about["targets"]), None)}
        api.post("/api/simulation/faults", json=fault | {"size": 0.1, "duration_s": 1e6})
        (ended,) = api.delete("/api/simulation/faults").json()["old"]
        assert ended["kind"] == kind
    assert api.get("/api/simulation").json()["faults"] == []


def test_speed_and_upsets_change_the_simulation(api, demo):
    feed = [0.24, 0.25, 0.25, 0.26]
    api.put("/api/simulation/upsets/feed_composition", json={"value": feed})
    assert api.put("/api/simulation/speed", json={"value": 25}).json()["old"] == 20
    assert demo.service.supervisor.clock.speed == 25
    upset = api.get("/api/simulation").json()["upsets"]["feed_composition"]
    assert (upset["value"], upset["nominal"]) == (pytest.approx(feed), [0.25] * 4)


def test_a_flood_is_throttled_but_never_stop(demo, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(rate_limits, "COMMAND_BURST", 2)
        patch.setattr(rate_limits, "COMMANDS_PER_S", 0.01)
        demo.stop_server()
        demo.start_server()
        api = demo.client("operator")
        api.get("/health")  # the first request builds the guard
    replies = [api.post("/api/notes", json={"text": "again"}) for _ in range(4)]
    assert [reply.status_code for reply in replies] == [200, 200, 429, 429]
    assert int(replies[-1].headers["Retry-After"]) > 1
    assert api.post("/api/stop").status_code == 200
    assert set(demo.simulation.truth().outputs.values()) == {0}
    demo.stop_server()
    demo.start_server()
