"""What an operator does in a shift."""

import re

import pytest
from playwright.sync_api import expect

from tests.support import wait_until


def button(place, name):
    return place.get_by_role("button", name=name, exact=True)


def enter(place, label, text):
    place.get_by_label(label, exact=True).fill(text)
    place.get_by_label(label, exact=True).press("Enter")


def loop_of(demo, name):
    return demo.service.supervisor.snapshot.loops[name]


def test_signing_in_and_out(demo, open_console):
    demo.add_user("night-shift", "operator", "correct horse battery")
    open_console.tolerate("status of 401 .*/api/login")
    page = open_console(role=None)
    page.get_by_label("Name").fill("night-shift")
    enter(page, "Password", "wrong")
    expect(page.get_by_role("alert")).to_contain_text("password")
    enter(page, "Password", "correct horse battery")
    expect(page.get_by_role("navigation")).to_contain_text("night-shift · operator")

    second = page.context.new_page()
    second.goto(f"{demo.url}/#/alarms")
    expect(second.get_by_role("region", name="Interlocks")).to_be_visible()
    second.close()

    open_console.tolerate("status of 401 .*/api/(stream|state)")
    button(page, "Sign out").click()
    expect(page.get_by_label("Password")).to_be_visible()
    expect(page.get_by_role("alert")).to_have_count(0)
    assert demo.audited(action="logout").actor == "night-shift"


def test_a_setpoint_change_by_keyboard_alone(demo, open_console):
    page = open_console(role="operator")
    assert "token" not in page.url
    wanted = round(loop_of(demo, "side1").setpoint + 0.4, 2)

    def tab_to(name):
        for _ in range(40):
            page.keyboard.press("Tab")
            if page.evaluate("document.activeElement.ariaLabel") == name:
                return
        pytest.fail(f"Tab never reaches {name}")

    tab_to("Open side1")
    page.keyboard.press("Enter")
    tab_to("New setpoint")
    page.keyboard.type(f"{wanted}".replace(".", ",") + "\n")
    expect(page.get_by_role("region", name="side1")).to_contain_text(f"Setpoint{wanted:.2f}°C")
    event = demo.audited(action="set_setpoint", target="side1")
    assert (event.actor, event.new) == ("operator", wanted)
    page.keyboard.press("Escape")
    expect(button(page, "Open side1")).to_be_focused()


def test_a_large_move_asks_first_and_a_refusal_says_why(demo, open_console):
    page = open_console("loops")
    plate, before = page.get_by_role("region", name="side2"), loop_of(demo, "side2").setpoint
    enter(plate, "New setpoint", "105")
    expect(page.get_by_role("dialog")).to_contain_text(f"from {before:.2f} °C to 105.00 °C")
    page.keyboard.press("Enter")  # a second Enter must not wave it through
    expect(page.get_by_role("dialog")).to_have_count(0)

    open_console.tolerate("status of 422")
    for typed, answer in [
        ("1o5", "must be a number"),
        ("1,050", "Write 1.050 or 1050"),
        ("500", "Refused. The setpoint must be from"),
    ]:
        enter(plate, "New setpoint", typed)
        expect(plate.get_by_role("alert")).to_contain_text(answer)
    assert loop_of(demo, "side2").setpoint == before

    expect(plate.get_by_label("New output")).to_be_hidden()
    button(plate, "Manual").click()
    enter(plate, "New output", "0.2")
    button(page, "Make the change").click()
    wait_until(lambda: loop_of(demo, "side2").output == 0.2)

    plate.get_by_text("Tuning:").click()
    expect(plate.get_by_label("Gain")).to_have_value(str(loop_of(demo, "side2").gain))
    enter(plate, "Integral time", "300")
    expect(plate).to_contain_text("integral time 300 s")

    button(page, "Stop").click()
    page.keyboard.press("Enter")
    expect(page.get_by_role("region", name="heater")).to_contain_text("Output0.00kW")
    assert demo.audited(action="stop").actor == "engineer"


def test_a_trip_and_its_reset(demo, open_console):
    page = open_console("simulation", role="operator")
    page.get_by_label("Fault", exact=True).select_option("cooling_lost")
    button(page, "Start the fault").click()
    plant_state = page.get_by_role("status", name="Plant state")
    expect(plant_state).to_have_text("Tripped")
    expect(page).to_have_title(re.compile("TRIPPED"))
    demo.simulation.inject("estop", None, None, None)

    page.get_by_role("link", name="Reset…").click()
    trip = page.get_by_role("region", name="Trip", exact=True)
    expect(trip).to_contain_text("emergency stop")
    expect(trip).to_contain_text("First cause: No cooling water flows")
    open_console.tolerate("status of 409")
    button(trip, "Reset trip").click()
    expect(page.get_by_text("Refused. The cause has not gone")).to_be_visible()

    demo.simulation.clear(None, None)
    expect(trip).to_contain_text("The cause has cleared")
    button(trip, "Reset trip").click()
    expect(trip).to_be_hidden()
    expect(plant_state).not_to_have_text("Tripped")
    assert demo.service.supervisor.snapshot.tags["heater"].value == 0
    button(page, "Acknowledge all").click()
    expect(page.get_by_role("region", name="Most urgent alarm")).to_contain_text("No alarms")


def test_a_failed_sensor_shows_where_it_sits_and_can_be_shelved(demo, open_console):
    page = open_console(role="operator")
    demo.simulation.inject("open_wire", "T50", None, None)
    sensor = page.locator('[data-tag="T50"]')
    expect(sensor).to_contain_text("BAD")
    expect(sensor.get_by_role("img", name="medium priority, unacknowledged")).to_be_visible()

    page.get_by_role("navigation").get_by_role("link", name="Alarms").click()
    button(page.get_by_role("row", name="T50 is bad"), "Shelve…").click()
    enter(page, "Reason", "spare on order")
    shelf = page.get_by_role("region", name="Shelved and suppressed")
    expect(shelf).to_contain_text("T50 is bad")
    event = demo.audited(action="shelve_alarm")
    assert (event.new, event.message) == ({"duration_s": 3600}, "spare on order")
    button(shelf, "Unshelve").click()
    expect(page.get_by_role("region", name="Alarms", exact=True)).to_contain_text("T50 is bad")


def test_a_fault_started_on_the_simulation_page_shows_as_a_hazard(demo, open_console):
    page = open_console("simulation", role="operator")
    hazards = page.get_by_role("status", name="Hazards")
    expect(hazards).to_have_text("None at present")
    page.get_by_label("Fault", exact=True).select_option("output_stuck")
    page.get_by_label("Where").select_option("heater")
    page.get_by_label("Size").fill("0.2")
    button(page, "Start the fault").click()
    expect(page.get_by_text("heater 0.2 kW")).to_be_visible()

    demo.simulation.inject("leak", None, 1000, None)
    expect(hazards).to_contain_text("The heater is on in a dry reboiler")
    demo.simulation.clear(None, None)
    demo.simulation.inject("overfill", None, 600, 2.5)
    expect(hazards).to_have_text("None at present")
    wait_until(lambda: not demo.simulation.faults())
