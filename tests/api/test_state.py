import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from datetime import datetime, timedelta

from prometheus_client.parser import text_string_to_metric_families

from kaibel.plant.rig.schema.service import Server
from kaibel.plant.tags import tags_of
from tests.live_service import ROOT, stream_events
from tests.support import wait_until


def state_when(api, condition):
    return wait_until(lambda: condition(state := api.get("/api/state").json()) and state)


def metrics(api):
    families = text_string_to_metric_families(api.get("/metrics").text)
    return {(s.name, *s.labels.values()): s.value for family in families for s in family.samples}


def test_the_state_keeps_the_contract(api, rig):
    state = state_when(api, lambda state: state["profile"])
    assert state["time"].endswith("+00:00")
    assert datetime.fromisoformat(state["time"]).utcoffset() == timedelta(0)
    assert state["tags"].keys() == tags_of(rig).keys()
    assert state["tags"]["cooling_ok"]["value"] is True
    assert state["tags"]["estop"]["value"] is False
    top = state["tags"]["T26"]
    assert (top["unit"], top["quality"]) == ("°C", "good")
    assert 64 < top["value"] < 67
    assert {loop["mode"] for loop in state["loops"].values()} == {"auto"}
    assert [len(stage) for stage in state["profile"]["fractions"]] == [4] * 66


def test_a_broken_sensor_is_null_with_a_reason_and_an_alarm(api, demo):
    demo.simulation.inject("open_wire", "T06", None, None)
    state = state_when(api, lambda s: any(a["name"] == "sensor_lost.T06" for a in s["alarms"]))
    assert (state["tags"]["T06"]["value"], state["tags"]["T06"]["quality"]) == (None, "bad")
    assert "open wire" in state["tags"]["T06"]["reason"]
    assert state["loops"]["liquid_split"]["sensor"] == "T09"
    figures = metrics(api)
    assert ("kaibel_tag_value", "T06") not in figures
    assert (figures["kaibel_tag_good", "T06"], figures["kaibel_tag_value", "heater"]) == (0, 2.7)
    assert figures["kaibel_alarms", "medium"] >= 1


def test_the_docs_name_every_metric_and_every_key_of_the_server(api):
    pages = [ROOT / "docs" / "how-to" / f"{name}.md" for name in ("access", "deployment")]
    docs = "".join(page.read_text(encoding="utf-8") for page in pages)
    ours = {name for name, *_ in metrics(api) if name.startswith("kaibel_")}
    assert [name for name in (*ours, *Server.model_fields) if f"`{name}" not in docs] == []


def test_the_description_is_enough_to_draw_the_column(api):
    rig = api.get("/api/rig").json()
    sections = {section["name"]: section for section in rig["sections"]}
    assert (sections["top"]["first_stage"], sections["top"]["last_stage"]) == (25, 32)
    split = {"to": "main_upper", "split": "liquid_split", "split_to": "pre_top"}
    assert sections["top"]["liquid"] == split
    assert sections["condenser"]["vapour"] is sections["reboiler"]["liquid"] is None
    assert (rig["feed"]["vapour_stage"], rig["feed"]["liquid_stage"]) == (12, 13)
    assert [product["stage"] for product in rig["products"].values()] == [0, 40, 48, 65]
    assert 115 < rig["sensors"]["T65"]["reference_c"] < 118
    assert rig["loop_sets"]["c2"]["side1"]["sensor"] == "T55"
    assert rig["interlock_limits"]["low_level"]["below"] == 20
    assert rig["actuators"]["heater"]["max"] == 3


def test_diagnostics_show_link_scan_and_database(api):
    found = api.get("/api/diagnostics").json()
    assert found["links"]["plc"]["endpoint"].startswith("modbus-tcp://127.0.0.1:")
    assert found["scan"]["duration_mean_s"] > 0
    assert found["database"]["ok"]


def test_the_stream_gives_newer_and_newer_scans(api):
    with api.stream("GET", "/api/stream") as response:
        assert response.headers["content-type"].startswith("text/event-stream")
        states = (data for name, data in stream_events(response) if name == "state")
        scans = [next(states)["scan"] for _ in range(3)]
    assert scans == sorted(set(scans))


def test_one_user_cannot_take_every_stream_and_unread_ones_hold_nothing_up(api, demo):
    viewer = demo.client("viewer")
    with ExitStack() as unread:
        opened = [unread.enter_context(viewer.stream("GET", "/api/stream")) for _ in range(17)]
        assert [response.status_code for response in opened] == [200] * 16 + [429]
        assert api.post("/api/stop").status_code == 200
        with api.stream("GET", "/api/stream") as response:
            assert next(stream_events(response))[1]["tags"]["heater"]["value"] == 0
    wait_until(lambda: api.get("/api/diagnostics").json()["streams"] == 0)


def test_a_stream_is_told_when_the_service_stops(api, demo):
    with api.stream("GET", "/api/stream") as response:
        events = stream_events(response)
        next(events)
        demo.stop_server()
        name, data = list(events)[-1]
    demo.start_server()
    assert (name, data["cause"]) == ("end", "unavailable")


def test_a_hung_scan_makes_all_stale_and_leaves_only_stop_waiting(api, demo, monkeypatch):
    supervisor, hung, released = demo.service.supervisor, threading.Event(), threading.Event()
    scan = supervisor.scan
    state_when(api, lambda state: state["profile"])
    monkeypatch.setattr(supervisor, "scan", lambda: hung.set() or (released.wait(60) and scan()))
    try:
        assert hung.wait(20)
        with ThreadPoolExecutor() as pool, api.stream("GET", "/api/stream") as response:
            late = pool.submit(api.put, "/api/outputs/feed", json={"value": 1.234})
            stop = pool.submit(api.post, "/api/stop")
            seen = set()
            for name, data in stream_events(response):
                seen.add(name if data.get("fresh", True) else "stale")
                if seen >= {"heartbeat", "stale"}:
                    break
        state = api.get("/api/state").json()
        parts = [*state["tags"].values(), *state["loops"].values(), state["profile"]]
        assert {part["quality"] for part in parts} == {"stale"}
        assert demo.client(None).get("/health").status_code == 503
        assert not any(name == "kaibel_tag_value" for name, *_ in metrics(api))
        assert late.result().status_code == stop.result().status_code == 503
        assert "emergency stop" in stop.result().json()["detail"]
    finally:
        released.set()
    assert not demo.audited(action="set_output", new=1.234).accepted
    state_when(api, lambda state: state["fresh"] and state["tags"]["heater"]["value"] == 0)
    assert demo.client(None).get("/health").json() == {"status": "ok"}
