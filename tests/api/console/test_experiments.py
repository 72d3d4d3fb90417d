from playwright.sync_api import expect

from kaibel.client import Client
from tests.support import wait_until

PLAN = 'format = 1\nname = "<i>Trial</i>"\nsteps = [{{ do = "{}", duration = "1 h" }}]'


def test_a_plan_is_checked_queued_paused_aborted_and_reported_on(open_console):
    open_console.tolerate("a status of 422")
    page = open_console("experiments", role="operator")
    saved = {
        "name": "plan.toml",
        "mimeType": "text/plain",
        "buffer": PLAN.format("wiat").encode("utf-16"),
    }
    page.get_by_label("Open a plan file").set_input_files(saved)
    expect(page.get_by_label("Plan", exact=True)).to_have_value(PLAN.format("wiat"))
    page.get_by_role("button", name="Check").click()
    expect(page.locator(".outline")).to_contain_text("plan.toml: step 1: there is no step 'wiat'")

    page.get_by_label("Plan", exact=True).fill(PLAN.format("wait"))
    page.get_by_role("button", name="Queue").click()
    expect(page.locator(".active-run")).to_have_text("<i>Trial</i>: Wait 1 h")
    page.get_by_role("button", name="Pause").click()
    expect(page.get_by_role("button", name="Resume")).to_be_visible()
    page.get_by_role("button", name="Abort…").click()
    page.get_by_label("Afterwards").select_option("keep")
    page.get_by_role("dialog").get_by_role("button", name="Abort").click()
    with page.expect_download() as download:
        page.get_by_role("button", name="Report").click()
    assert "operator aborted it" in download.value.path().read_text(encoding="utf-8")
    expect(page.get_by_label("Plant state")).to_have_text("Producing")


def test_the_top_bar_shuts_the_column_down_and_starts_it_up(open_console, demo):
    page = open_console(role="operator")
    page.get_by_role("button", name="Shut down…").click()
    page.get_by_role("dialog").get_by_role("button", name="Shut down").click()
    expect(page.get_by_label("Plant state")).to_have_text("Stopping")
    demo.simulation.speed = 100
    expect(page.get_by_role("button", name="Start up…")).to_be_visible()
    demo.simulation.speed = 3
    page.get_by_role("button", name="Start up…").click()
    page.get_by_role("dialog").get_by_role("button", name="Start up").click()
    expect(page.locator(".active-run")).to_contain_text("Start-up: ")
    wait_until(lambda: demo.simulation.truth().outputs["heater"] == 2.7)


def test_a_prompt_is_seen_and_answered_on_any_page(open_console, demo, tmp_path):
    open_console.tolerate("a status of 422")
    ask = 'do = "prompt", timeout = "1 h", text = '
    steps = f'{{ {ask}"Open <b>V1</b>" }}, {{ {ask}"Weigh D", name = "mass", unit = "g", min = 0 }}'
    (tmp_path / "plan.toml").write_text(f'format = 1\nname = "Trial"\nsteps = [{steps}]')
    page = open_console("loops", role="operator")
    bar = page.get_by_label("The plan's prompt")
    with Client(demo.link("operator")) as client:
        run = client.queue(tmp_path / "plan.toml")
        expect(bar).to_contain_text("Trial: Open <b>V1</b>")
        bar.get_by_role("button", name="Done").click()
        bar.get_by_role("button", name="Enter…").click()
        dialog = page.get_by_role("dialog")
        dialog.get_by_label("mass").fill("-1")
        dialog.get_by_role("button", name="Record").click()
        expect(dialog).to_contain_text("must be at least 0 g")
        dialog.get_by_label("mass").fill("12,5")
        dialog.get_by_role("button", name="Record").click()
        expect(bar).to_be_hidden()
        wait_until(lambda: client.run(run).has_ended)
        assert client.run_results(run)["mass"].tolist() == [12.5]
