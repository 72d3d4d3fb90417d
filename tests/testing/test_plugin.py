"""As a user's own test would: the fixture comes with the installed package."""

import pytest

from kaibel.plant.rig import load_rig, override_rig


@pytest.mark.kaibel(cold=True, plant=override_rig(load_rig(), {"simulator.ambient_c": 10}))
def test_the_marker_sets_the_column_up(kaibel_column):
    assert kaibel_column.value("T65") == pytest.approx(10, abs=0.3)
    kaibel_column.start_up()
    assert kaibel_column.sleep(60).plant_state == "heating"
    assert kaibel_column.value("T65") > 20
