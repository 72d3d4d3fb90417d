"""A console that has lost the service must not look alive, nor act later."""

from types import SimpleNamespace

from playwright.sync_api import expect

from kaibel.api import command_submission
from kaibel.api.access.rate_limits import ConcurrencyLimit
from kaibel.supervisor.scan.pacing import Pacer
from tests.api.console.network_relay import Cable
from tests.drivers.delaying_proxy import DelayingProxy
from tests.support import wait_until

GOOD_VALUES = '.page :is(.reading, text)[data-quality="good"]'
LIVE_CONTROLS = ".gate :is(button, input):enabled"


def banner(page):
    return page.get_by_role("region", name="Most urgent alarm")


def test_values_are_stale_after_3_s_of_silence(demo, open_console):
    open_console.tolerate("net::ERR_")
    with Cable(demo) as cable:
        page = open_console(demo=cable)
        # On the page's own clock, so that a busy machine cannot stretch the seconds.
        page.clock.install()
        page.reload()
        expect(page.locator('[data-tag="T06"] text[data-quality="good"]')).to_be_visible()
        cable.cut()
        page.wait_for_timeout(500)
        page.clock.run_for(2500)
        assert "Connection lost" in banner(page).inner_text()
        assert page.locator(GOOD_VALUES).count() == 0
        assert page.locator(LIVE_CONTROLS).count() == 0
        assert "on spec" not in page.locator(".purities").inner_text().lower()


def test_a_click_during_an_outage_is_never_sent(demo, open_console):
    open_console.tolerate("net::ERR_")
    with Cable(demo) as cable:
        page = open_console("loops", demo=cable)
        heater = page.get_by_role("region", name="heater")
        heater.get_by_label("New output").fill("2.6")
        cable.cut()
        # Before the page can know of the outage, and again once it does.
        heater.locator("form").dispatch_event("submit")
        expect(heater.get_by_role("alert")).to_contain_text("Not sent")
        expect(heater.get_by_role("button", name="Set")).to_be_disabled()
        heater.locator("form").dispatch_event("submit")

        cable.mend()
        expect(heater.get_by_role("button", name="Set")).to_be_enabled()
        expect(heater).to_contain_text("Output2.70kW")
        assert b"GET /api/me" in cable.sent
        assert b"PUT" not in cable.sent


def test_it_reconnects_by_itself_and_drops_an_open_question(demo, open_console):
    open_console.tolerate("net::ERR_")
    page = open_console()
    page.get_by_role("button", name="Stop").click()
    expect(page.get_by_role("dialog")).to_be_visible()
    demo.stop_server()
    try:
        expect(banner(page)).to_contain_text("Connection lost")
        expect(page.get_by_role("dialog")).to_have_count(0)
        expect(page.get_by_role("button", name="Stop")).to_be_disabled()
    finally:
        demo.start_server()
    expect(page.get_by_role("status", name="Plant state")).to_have_text("Producing")
    expect(page.get_by_role("button", name="Stop")).to_be_enabled()


def test_a_hung_scan_is_stale_but_stop_stays_in_reach(open_console, monkeypatch):
    page = open_console()
    with monkeypatch.context() as patch:
        patch.setattr(Pacer, "is_fresh", False)
        expect(banner(page)).to_contain_text("The scan has stopped")
        expect(page.locator(GOOD_VALUES)).to_have_count(0)
        expect(page.get_by_role("button", name="Stop")).to_be_enabled()


def test_a_background_tab_gives_up_its_stream_but_still_hears_a_trip(demo, open_console):
    page = open_console("alarms")
    with page.expect_request("**/api/state"):
        page.evaluate("Object.defineProperty(document, 'hidden', { value: true })")
    demo.simulation.inject("estop", None, None, None)
    expect(page.get_by_role("status", name="Plant state")).to_have_text("Tripped")
    wait_until(lambda: demo.context.streams.taken == 0)


def test_a_tab_that_is_refused_a_stream_still_works(demo, open_console, monkeypatch):
    monkeypatch.setattr(demo.context, "streams", ConcurrencyLimit("streams", 0, 0))
    open_console.tolerate("status of 429")
    page = open_console("alarms")
    demo.simulation.inject("estop", None, None, None)
    expect(page.get_by_role("status", name="Plant state")).to_have_text("Tripped")


def test_a_command_that_is_delayed_past_a_stop_is_refused(demo, open_console):
    open_console.tolerate("status of 409")
    with DelayingProxy(demo.port) as proxy:
        page = open_console("loops", demo=through(proxy, demo))
        heater = send_and_hold(page, proxy)
        demo.client().post("/api/stop").raise_for_status()
        proxy.release()
        expect(heater.get_by_role("alert")).to_contain_text("stopped the column after it was sent")
        expect(heater).to_contain_text("Output0.00kW")
        page.close()


def test_a_command_that_was_reported_as_unanswered_never_acts(demo, open_console, monkeypatch):
    open_console.tolerate("net::ERR_")
    monkeypatch.setattr(command_submission, "_TRANSIT_S", -3.0)
    with DelayingProxy(demo.port) as proxy:
        page = open_console("loops", demo=through(proxy, demo))
        heater = send_and_hold(page, proxy)
        proxy.answer_sender(b"HTTP/1.1 504 Gateway Timeout\r\nContent-Length: 0\r\n\r\n")
        open_console.tolerate("status of 504")
        expect(heater.get_by_role("alert")).to_contain_text("error 504")
        assert proxy.deliver().startswith(b"HTTP/1.1 409")
        page.close()
    assert demo.service.supervisor.snapshot.tags["heater"].value != 2.6


def through(proxy, demo):
    return SimpleNamespace(url=proxy.url, link=lambda r: demo.link(r).replace(demo.url, proxy.url))


def send_and_hold(page, proxy):
    heater = page.get_by_role("region", name="heater")
    proxy.hold(lambda chunk: chunk.startswith(b"PUT"))
    heater.get_by_label("New output").fill("2.6")
    heater.get_by_role("button", name="Set").click()
    assert proxy.holding.wait(30)
    return heater
