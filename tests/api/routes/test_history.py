import csv
import io
import sqlite3
from contextlib import closing
from itertools import groupby

import pyarrow.parquet
import pytest

from kaibel.control.alarm_conditions import HISTORY
from kaibel.history.store import HistoryUnavailable
from tests.support import wait_until


@pytest.fixture
def span(api):
    def recorded():
        trend = api.get("/api/history/trend", params={"tag": "T65"}).json()
        return len(trend["series"]["T65"]["values"]) > 12

    wait_until(recorded)
    info = api.get("/api/history").json()
    assert info["size_bytes"] > 0
    assert info["runs"][0]["state"] == "recording"
    return {"start": info["first"], "end": info["last"]}


def test_trend_csv_and_parquet_agree(api, span):
    query = span | {"tag": ["T65", "heater"]}
    trend = api.get("/api/history/trend", params=query).json()
    export = api.get("/api/history/export", params=query)
    assert "attachment" in export.headers["content-disposition"]
    rows = list(csv.DictReader(io.StringIO(export.text)))
    parquet = api.get("/api/history/export", params=query | {"format": "parquet"}).content
    table = pyarrow.parquet.read_table(io.BytesIO(parquet))
    assert list(rows[0]) == table.column_names == ["time", "T65", "heater"]
    values = trend["series"]["T65"]["values"]
    assert values == [float(row["T65"]) for row in rows] == table["T65"].to_pylist()

    few = api.get("/api/history/trend", params=query | {"max_points": 6}).json()
    assert few["step_s"] > 0
    assert max(few["series"]["T65"]["values"]) == pytest.approx(max(values))


def test_a_plus_left_unescaped_in_a_time_is_understood(api, span):
    response = api.get(f"/api/history/trend?tag=T65&end={span['start']}")
    assert len(response.json()["series"]["T65"]["values"]) == 1


def test_a_past_profile_is_found_by_time(api):
    wait_until(lambda: api.get("/api/history/profile").status_code == 200)
    assert len(api.get("/api/history/profile").json()["fractions"]) == 66
    assert api.get("/api/history/profile?time=2001-01-01T00:00Z").status_code == 404


def test_events_are_searched_paged_and_exported(api, demo):
    for text in ("Sample 1 taken", "=sample 2", "something else"):
        api.post("/api/notes", json={"text": text})
    demo.audited(message="something else")
    query = {"kind": "note", "text": "SAMPLE", "limit": 1}
    first = api.get("/api/history/events", params=query).json()
    second = api.get("/api/history/events", params=query | {"cursor": first["cursor"]}).json()
    found = [event["message"] for event in first["events"] + second["events"]]
    assert (found, second["cursor"]) == (["=sample 2", "Sample 1 taken"], None)
    assert ",'=sample 2" in api.get("/api/history/events/export?kind=note").text


@pytest.mark.parametrize(
    ("query", "reason"),
    [
        ("trend", "tag: Field required"),
        ("trend?tag=T99", "no tag 'T99'"),
        ("export?tag=T99", "no tag 'T99'"),
        ("events?start=2026-01-01T00:00", "timezone"),
        ("events?start=yesterday", "give a time such as"),
        ("events?start=2026-01-02T00:00Z&end=2026-01-01T00:00Z", "after the end"),
    ],
)
def test_a_bad_question_is_told_why(running, query, reason):
    response = running.client().get(f"/api/history/{query}")
    assert response.status_code == 422
    assert reason in response.json()["detail"]


def test_without_the_database_one_can_still_sign_in_and_stop(demo, monkeypatch):
    def down():
        raise HistoryUnavailable("the database is down")

    demo.add_user("night", "operator", "a long password")
    for method in ("reading", "writing"):
        monkeypatch.setattr(demo.service.history.database, method, down)
    login = {"name": "night", "password": "a long password"}
    api = demo.client(token=demo.client(None).post("/api/login", json=login).json()["token"])
    assert api.get("/api/history/events").status_code == 503
    assert api.get("/api/history/export").status_code == 503
    assert api.post("/api/stop").json()["recorded"]
    wait_until(lambda: not api.get("/api/diagnostics").json()["database"]["ok"])


def test_a_lost_link_leaves_a_gap_in_the_trend_and_in_the_export(api, demo):
    start = wait_for_quality(demo, "good")
    demo.simulation.inject("program_stopped", None, None, None)
    wait_for_quality(demo, "stale")
    demo.simulation.clear(None, None)
    span = {"tag": "T02", "start": start.isoformat()}
    end = wait_for_quality(demo, "good")
    wait_until(lambda: (demo.service.history.span() or [start])[-1] >= end)
    values = api.get("/api/history/trend", params=span).json()["series"]["T02"]["values"]
    rows = api.get("/api/history/export", params=span).text.splitlines()[1:]
    assert [gap for gap, _ in groupby(value is None for value in values)] == [False, True, False]
    assert [gap for gap, _ in groupby(row.endswith(",") for row in rows)] == [False, True, False]


def wait_for_quality(demo, quality):
    """The time of a scan in which T02 had it."""

    def look():
        snapshot = demo.service.supervisor.snapshot
        return snapshot.tags["T02"].quality.value == quality and snapshot.time

    return wait_until(look)


def test_a_locked_database_is_an_alarm_while_scans_and_commands_go_on(api, demo):
    def alarm():
        return next((a for a in api.get("/api/state").json()["alarms"] if a["name"] == HISTORY), {})

    with closing(sqlite3.connect(demo.service.directory / "history.sqlite", 30)) as other:
        other.execute("BEGIN IMMEDIATE")
        assert "not being stored" in wait_until(alarm, 60)["message"]
        assert api.put("/api/outputs/feed", json={"value": 0.8}).json()["recorded"]
        assert api.get("/health").status_code == 200
    assert demo.audited(action="set_output", new=0.8).accepted
    wait_until(lambda: not alarm().get("active"))
