from datetime import UTC, datetime
from math import inf, nan

import pytest

from kaibel.plant.readings import Reading
from kaibel.supervisor.scan.signal_validation import SignalValidator

NOW = datetime(2026, 1, 1, tzinfo=UTC)


@pytest.mark.parametrize(
    ("values", "qualities"),
    [
        ([70.0] * 500, "g" * 500),
        ([70, 110, 70], "gug"),
        ([70, 110, 110], "gug"),
        ([20, 35, 50, 65, 66], "gugug"),
        ([70, 110, 30, 110], "guuu"),
        ([70, 850, -200, nan, inf, 70], "gbbbbg"),
        ([70, None, 110], "gbg"),
    ],
    ids=["steady", "spike", "step", "front", "wild", "impossible", "gap"],
)
def test_a_temperature_is_judged_by_its_range_and_its_past(rig, values, qualities):
    judge = SignalValidator(rig)
    judged = [judge({} if v is None else {"T45": Reading(v, NOW)}, NOW)["T45"] for v in values]
    assert "".join(reading.quality[0] for reading in judged) == qualities
