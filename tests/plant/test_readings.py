import time
from datetime import UTC, datetime

from kaibel.plant.clock import PacedClock, VirtualClock
from kaibel.plant.readings import Quality, Reading

NOW = datetime(2026, 1, 1, tzinfo=UTC)


def test_only_a_good_value_may_be_acted_on():
    reading = Reading(70.0, NOW)
    assert reading.good_value == 70.0
    assert reading.marked(Quality.STALE, "no answer") == (70.0, NOW, "stale", "no answer")
    assert reading.marked(Quality.UNCERTAIN, "a spike").good_value is None
    assert reading.marked(Quality.BAD, "open wire").value is None


def test_marking_never_improves_a_reading():
    bad = Reading.bad(NOW, "open wire")
    assert bad.marked(Quality.STALE, "no answer") == bad


def test_virtual_time_passes_only_in_sleep():
    clock = VirtualClock(NOW)
    clock.sleep(3600)
    assert (clock.monotonic(), clock.now().hour) == (3600, 1)


def test_a_paced_clock_does_not_outrun_its_speed():
    began = time.monotonic()
    clock = PacedClock(NOW, speed=100)
    clock.sleep(10)
    assert time.monotonic() - began >= 0.08
    assert clock.monotonic() == 10
