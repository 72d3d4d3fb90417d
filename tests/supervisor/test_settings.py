"""Damage to settings.json costs only the damaged record, and never a trip."""

import json
import re
from pathlib import Path
from tempfile import TemporaryDirectory

import pytest
from hypothesis import assume, given, settings

from kaibel.control.interlocks import INTERNAL_ERROR
from kaibel.supervisor.commands import ResetTrip
from kaibel.supervisor.settings import Settings, SettingsFile
from tests.damage import FIRST_RELEASE, damages
from tests.supervisor.stepped import alarms_after, do, stepped

OLD = FIRST_RELEASE.read("settings.json")
SAVED = Settings.model_validate_json(OLD)
TRIPS = {"cooling_lost", INTERNAL_ERROR}


@pytest.fixture(scope="module")
def new(tmp_path_factory):
    with SettingsFile(directory := tmp_path_factory.mktemp("settings")) as file:
        assert file.save(SAVED).result(60)
    return (directory / "settings.json").read_bytes()


def load(content):
    with TemporaryDirectory() as name:
        (Path(name) / "settings.json").write_bytes(content)
        return SettingsFile(Path(name), TRIPS)


@settings(max_examples=150)
@given(damages())
def test_any_damage_keeps_the_rig_tripped_and_gives_no_wrong_value(new, damage):
    file = load(damage.done_to(new))
    loaded = file.loaded
    assert TRIPS & {trip.name for trip in loaded.trips}
    assert file.damage or loaded == SAVED
    assert all(loop in SAVED.loops for loop in loaded.loops)
    assert loaded.aim in (None, SAVED.aim)
    assert loaded.loop_set in (None, "c2")


@settings(max_examples=150)
@given(damages(["flip"]))
def test_a_flipped_bit_costs_at_most_one_record(new, damage):
    loaded = load(damage.done_to(new)).loaded
    kept = [loaded.aim, loaded.loop_set, loaded.trips == SAVED.trips, *loaded.loops]
    assert sum(map(bool, kept)) >= 5


@settings(max_examples=150)
@given(damages())
def test_any_damage_to_the_first_release_s_file_keeps_the_rig_tripped(damage):
    content = damage.done_to(OLD)
    # Without checksums, a higher number here can only be taken for a newer format.
    assume(not re.search(rb'"format": (?!1,)\d+,', content))
    assert TRIPS & {trip.name for trip in load(content).loaded.trips}


def test_a_cut_file_is_kept_aside_and_latches_a_trip_until_it_is_reset(rig, tmp_path):
    (tmp_path / "settings.json").write_bytes(content := OLD[: OLD.index(b"cooling_lost")])
    with stepped(rig, tmp_path) as (service, _):
        assert "Check the purity limits, the trips" in alarms_after(service, 1)["system.settings"]
        snapshot = service.supervisor.snapshot
        assert (snapshot.loop_set, snapshot.loops["bottoms"].setpoint) == ("c2", 60.0)
    assert [path.read_bytes() for path in tmp_path.glob("*.damaged")] == [content]
    with stepped(rig, tmp_path) as (service, _):
        assert "may have held a trip" in alarms_after(service, 1)[INTERNAL_ERROR]
        assert do(service, ResetTrip()).recorded.result(60)
    assert json.loads((tmp_path / "settings.json").read_bytes())["trips"] == []
