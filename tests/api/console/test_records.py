"""The log and the trends."""

import csv
from datetime import UTC, datetime, timedelta
from itertools import groupby

from playwright.sync_api import expect

from kaibel.history.files.run_file import read_run
from kaibel.history.files.run_import import import_run
from kaibel.history.lab_samples import drawn_event
from kaibel.plant.lab_samples import LabSample
from tests.support import wait_until

MARKUP = '<img src=x onerror="document.title=1"><a href="/x">78 °C</a> &amp; <b>more</b>'
LINE = "tag => document.querySelector('.plot')?.data?.find(trace => trace.name === tag)"


def line_of(page, name):
    return wait_until(lambda: page.evaluate(LINE, name), 60)


def exported(page):
    with page.expect_download() as download:
        page.get_by_role("button", name="Export CSV").click()
    with download.value.path().open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def test_a_note_with_markup_stays_text(open_console):
    page = open_console("log", role="operator", timezone_id="Asia/Kolkata")
    page.get_by_label("Note", exact=True).fill(MARKUP)
    page.get_by_role("button", name="Add note").click()
    page.get_by_label("Search").fill("ONERROR")
    rows = page.locator("tbody tr")
    expect(rows).to_have_count(1)
    expect(rows.locator("td").last).to_have_text(MARKUP)
    expect(rows).to_contain_text("UTC+05:30")
    assert [row["message"] for row in exported(page)] == [MARKUP]

    rows.get_by_role("link").click()
    assert len(line_of(page, "Note")["x"]) == 1
    page.locator(".plot .subplot.xy .point").last.hover(force=True)
    expect(page.locator(".hoverlayer")).to_contain_text(MARKUP[:60])
    expect(page.locator(".page img, .hoverlayer a")).to_have_count(0)


def test_a_live_trend_has_markers_and_a_gap_for_bad_data_as_has_its_export(demo, open_console):
    def runs(values):
        return [is_known for is_known, _ in groupby(v not in (None, "") for v in values)]

    supervisor = demo.service.supervisor
    sample = LabSample(supervisor.clock.now(), "S1", {"ethanol": 0.95}, 0.002, "vial 7")
    supervisor.record(drawn_event(sample, sample.drawn))
    page = open_console("trends?tag=T50&span_s=600")
    page.get_by_label("Add a tag").fill("heater")
    page.keyboard.press("Enter")
    assert line_of(page, "heater")["y"][-1] == 2.7
    demo.simulation.inject("open_wire", "T50", None, 5)
    wait_until(lambda: runs(line_of(page, "T50")["y"])[-3:] == [True, False, True])
    assert "T50 is bad" in line_of(page, "Alarm")["text"][0]
    assert "Sample drawn S1<br>vial 7: ethanol 0.9500" in line_of(page, "Sample")["text"][0]
    wait_until(lambda: runs(row["T50"] for row in exported(page))[-3:] == [True, False, True])
    assert list(exported(page)[0]) == ["time", "T50", "heater"]


def test_a_past_trend_keeps_a_spike_and_zooms_to_every_scan(demo, open_console, tmp_path):
    # Oslo's clocks go back at 01:00 UTC, in the middle of this run.
    start = datetime(2025, 10, 25, 23, tzinfo=UTC)
    times = [start + timedelta(seconds=second) for second in range(4 * 3600)]
    rows = [f"{time.isoformat()},{95 if n == 7000 else 76}\n" for n, time in enumerate(times)]
    (run := tmp_path / "run.csv").write_text("time,T06\n" + "".join(rows))
    import_run(demo.service.history, read_run(run, demo.service.rig))

    route = "trends?tag=T06&span_s=14400&end=2025-10-26T03:00:00Z"
    page = open_console(route, timezone_id="Europe/Oslo")
    line = line_of(page, "T06")
    assert (max(line["y"]), len(line["y"]) < 2000) == (95, True)
    assert line["x"] == sorted(line["x"])
    expect(page.locator(".plot")).to_contain_text("UTC+01:00")

    box = page.locator('.nsewdrag[data-subplot="xy2"]').bounding_box()
    page.mouse.move(box["x"] + 0.46 * box["width"], box["y"] + 50)
    page.mouse.down()
    page.mouse.move(box["x"] + 0.51 * box["width"], box["y"] + 50, steps=3)
    page.mouse.up()
    expect(page.get_by_text("The trend shows every scan.")).to_be_visible()
    line = line_of(page, "T06")
    assert line["y"].count(95) == 1
    assert line["x"][line["y"].index(95)] == "2025-10-26T01:56:40.000"  # 00:56:40 UTC
    page.get_by_role("button", name="8 h").click()
    expect(page.get_by_text("the minimum and maximum of every")).to_be_visible()
