import re

import pytest
from playwright.sync_api import expect

from kaibel.design.shortcut.volatility import rig_minimum_energy
from tests.support import wait_until


def vmin_when(api, condition):
    return wait_until(
        lambda: condition(answer := api.get("/api/design/vmin").json()) and answer, 60
    )


def test_the_diagram_is_that_of_the_estimated_feed(demo, rig):
    answer = vmin_when(demo.client("viewer"), lambda answer: answer["minimum"])
    feed = answer["minimum"]["feed"]
    assert (feed["flow"], feed["z"]) == (0.75, pytest.approx([0.25] * 4, abs=0.05))
    assert feed["z"] != [0.25] * 4
    assert feed["q"] == pytest.approx(rig.feed.q, abs=0.05)
    assert feed["q"] != rig.feed.q
    expected = rig_minimum_energy(rig, feed["z"], feed["q"], flow=0.75)["boilup"]
    assert answer["minimum"]["boilup"] == pytest.approx(expected)
    assert answer["boilup"] == pytest.approx(2.7 * 60 / 43, rel=0.1)


def test_the_page_marks_the_boilup_and_shows_nothing_that_is_out_of_date(open_console, demo):
    page, api = open_console("energy", role="viewer"), demo.client()
    diagram = page.get_by_role("img", name="Vmin diagram")
    expect(diagram).to_contain_text(re.compile(r"Now 3\.\d\d"))
    expect(diagram).to_contain_text(re.compile(r"Top [01]\.\d\d"))
    expect(page.get_by_role("cell", name="1-propanol")).to_be_visible()

    api.put("/api/outputs/feed", json={"value": 0}).raise_for_status()
    expect(page.get_by_text("No diagram: there is no feed.")).to_be_visible()
    expect(diagram).to_be_hidden()
    api.put("/api/outputs/feed", json={"value": 0.75}).raise_for_status()
    expect(diagram).to_be_visible()

    open_console.tolerate("net::ERR")
    demo.stop_server()
    try:
        expect(diagram).to_be_hidden()
    finally:
        demo.start_server()
    expect(diagram).to_be_visible()


def test_a_stale_estimate_gives_no_diagram(demo):
    api = demo.client()
    vmin_when(api, lambda answer: answer["minimum"])
    demo.simulation.inject("link_down", "plc", None, None)
    answer = vmin_when(api, lambda answer: answer["quality"] in ("stale", "bad"))
    assert (answer["minimum"], answer["boilup"]) == (None, None)
    assert answer["reason"]
    # The fixture can reset the trip only once it has come.
    wait_until(lambda: demo.service.supervisor.snapshot.plant_state == "tripped", 60)
