"""The console on the example of a lab's own rig, with every tag lengthened to 16 characters."""

import re

import pytest
from playwright.sync_api import expect

from kaibel.plant.rig import parse_rig
from tests.api.console.text_overlap import overlapping_text
from tests.live_service import ROOT, live_demo
from tests.support import wait_until

SIZES = {"laptop": (1366, 768), "tablet": (1024, 768), "upright tablet": (768, 1024)}


def long(tag):
    return (tag + "-NORTH-WORKS")[:16]


@pytest.fixture(scope="module")
def running(tmp_path_factory):
    text = (ROOT / "examples" / "own-rig" / "rig.toml").read_text(encoding="utf-8")
    rig = parse_rig(re.sub(r"\b[A-Z]{2,3}-\d{3}(?![\w-])", lambda tag: long(tag[0]), text))
    waived = {"safety.waived.emergency_stop": "wired to the contactor"}
    waived["safety.waived.inventory_check"] = "attended runs only"
    waived |= dict.fromkeys(["sensors.estop", "devices.plc.channels.estop"])
    waived["alarms.receiver"] = {"tag": long("WI-401"), "below": "1000 kg"}
    with live_demo(tmp_path_factory.mktemp("demo"), speed=3, rig=rig, changes=waived) as demo:
        yield demo


@pytest.fixture
def demo(running):
    return running


def test_no_text_overlaps_on_a_laptop_or_a_tablet(open_console, demo):
    rig = demo.service.rig
    assert {len(tag) for tag in [*rig.temperature_stages, *rig.funnel_tags, *rig.outputs]} == {16}
    tags = [*rig.temperature_stages, "heater", "purity_Top", "purity_Upper", long("XV-501")]
    routes = {
        "overview": f'[data-tag="{long("TI-101")}"]',
        "loops": ".small-trend text",
        "trends?" + "&".join(f"tag={tag}" for tag in tags): ".annotation",
        "purity": ".xtick",
        "energy": ".xtick",
        "alarms": "td.prose",
    }
    page = open_console()
    for route, drawn in routes.items():
        page.evaluate("route => (location.hash = `#/${route}`)", route)
        expect(page.locator('nav [aria-current="page"]')).to_have_text(re.compile(route[:5], re.I))
        expect(page.locator(drawn).first).to_be_visible()
        for size, (width, height) in SIZES.items():
            page.set_viewport_size({"width": width, "height": height})
            # A plot is drawn again a moment after a change of size.
            for _ in range(20):
                if not (found := overlapping_text(page)):
                    break
            assert found == [], (route, size)
        if route == "purity":
            labels = page.locator(".plot").first.locator(".xtick").all_text_contents()
            assert len(set(labels)) == len(labels) > 2
    expect(page.get_by_role("row", name="liquid inventory")).to_contain_text("Not checked")
    expect(page.get_by_role("region", name="Protection that this rig lacks")).to_contain_text(
        "wired to the contactor"
    )


def test_values_are_shown_and_typed_in_the_rigs_units(open_console, demo):
    def stored(tag):
        return demo.service.supervisor.snapshot.tags[tag].value

    def enter(tag, value):
        page.get_by_role("region", name=tag, exact=True).get_by_label("New output").fill(value)
        page.keyboard.press("Enter")

    page = open_console(role="operator")
    tile = page.locator('[data-product="Upper"]')
    expect(tile).to_contain_text(re.compile(r"9\d\.\d\dwt%.*9\d\.\d\d mol%, limit 90 mol%"))
    readings = page.get_by_role("region", name="Other readings")
    expect(readings).to_contain_text(re.compile(r"950\.\dmbar.*Cooling water flow[23]\.\d+L/min"))
    expect(readings).to_contain_text(re.compile(r"Reboiler less top5\d\.\d\dK"))

    page.get_by_role("link", name="Loops").click()
    enter("heater", "1250")
    wait_until(lambda: stored("heater") == 1.25)
    enter("feed", "2.1")
    wait_until(lambda: stored("feed") == pytest.approx(2.1 / 2 * 0.49994, rel=1e-4))
    enter(long("FV-301"), "65")
    wait_until(lambda: stored(long("FV-301")) == 65)
    valve = page.get_by_role("region", name=long("XV-501"))
    valve.get_by_role("button", name="On", exact=True).click()
    page.get_by_role("button", name="Switch on").click()
    expect(valve.get_by_role("button", name="On")).to_have_attribute("aria-pressed", "true")
    assert stored(long("XV-501")) == 1
    page.get_by_role("link", name="Log").click()
    expect(page.get_by_text("1175 → 1250 W")).to_be_visible()
