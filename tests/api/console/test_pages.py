"""Every page in the menu, whoever added it."""

import re
import shutil
from itertools import pairwise
from pathlib import Path

from playwright.sync_api import expect

from kaibel.api import static_files
from kaibel.plant.rig import load_rig
from tests.live_service import live_demo

GUIDE = Path(__file__).parents[3] / "docs" / "how-to" / "console-pages.md"
OVERFLOW = "main => main.scrollWidth - main.clientWidth"


def each_page(page, phone=False):
    for link in page.locator("nav a").all():
        if phone and not link.is_visible():
            page.get_by_role("button", name="More").click()
        link.click()
        expect(link).to_have_attribute("aria-current", "page")
        page.wait_for_selector(".page > *:visible")
        for plot in page.locator(".plot:visible").all():
            expect(plot.locator(".main-svg").first).to_be_visible()
        yield link.get_attribute("href")


def test_every_page_fits_a_phone_and_has_stop(open_console):
    page = open_console(phone=True, color_scheme="dark")
    for name in each_page(page, phone=True):
        expect(page.locator("header").get_by_role("button", name="Stop")).to_be_in_viewport(ratio=1)
        assert page.locator("main").evaluate(OVERFLOW) == 0, name
        expect(page.locator("p.problem:visible")).to_have_count(0)


def test_a_viewer_sees_every_page_but_no_control(demo, open_console):
    page = open_console(role="viewer")
    demo.simulation.inject("open_wire", "T50", None, None)
    expect(page.get_by_role("region", name="Most urgent alarm")).to_contain_text("T50")
    acts = re.compile("^(Stop|Acknowledge|Shelve|Set|Manual|Add note|Repair)")
    for name in each_page(page):
        assert page.locator(".gate").count() == 0, name
        assert page.get_by_role("button", name=acts).count() == 0, name
        assert page.locator("main").evaluate(OVERFLOW) == 0, name


def test_another_rig_is_drawn_with_each_sensor_where_it_sits(open_console, tmp_path):
    rig = load_rig("alkanes")
    with live_demo(tmp_path, speed=1, rig=rig) as demo:
        page = open_console(demo=demo)
        for product, spec in rig.products.items():
            tile = page.locator(f'[data-product="{product}"]')
            expect(tile).to_contain_text(re.compile(f"{spec.component}.*limit {spec.min_purity}"))
        boxes = {
            stage: page.locator(f'[data-tag="{tag}"] rect').evaluate(
                "e => [e.x, e.y].map(v => v.baseVal.value)"
            )
            for tag, stage in rig.temperature_stages.items()
        }
        expect(page.get_by_role("button", name=re.compile("^Open "))).to_have_count(7)
        page.close()
    side, main = ([boxes[s] for s in sorted(boxes) if (s <= 24) == left] for left in (True, False))
    assert (len(side), len(main)) == (8, 16)
    for shell in side, main:
        assert len({x for x, _ in shell}) == 1
        assert all(lower - upper >= 16 for (_, upper), (_, lower) in pairwise(shell))
    assert side[0][0] < main[0][0]
    assert boxes[31][1] < boxes[2][1] < boxes[23][1] < boxes[58][1]


def test_a_new_file_is_a_new_page_and_a_broken_one_is_left_out(open_console, tmp_path, monkeypatch):
    console = shutil.copytree(static_files.CONSOLE, tmp_path / "console")
    example = re.search("```js\n(.*?)```", GUIDE.read_text(encoding="utf-8"), re.DOTALL)[1]
    (console / "pages" / "heat.js").write_text(example, encoding="utf-8")
    (console / "pages" / "broken.js").write_text("throw new Error('on purpose');")
    (console / "pages" / "extra.js").write_text(
        "export default { render: () => 'x', plantActions: () => 'Beside the state' };"
    )
    monkeypatch.setattr(static_files, "CONSOLE", console)
    open_console.tolerate("on purpose")
    page = open_console("heat")
    expect(page.get_by_text("pages/broken.js could not be loaded")).to_be_visible()
    expect(page.locator("header")).to_contain_text("Beside the state")
    page.get_by_role("button", name="Off", exact=True).click()
    page.get_by_role("button", name="Switch off").click()
    expect(page.get_by_role("region", name="Heater")).to_contain_text("Now 0.00kW")
