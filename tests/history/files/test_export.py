import csv
import io

import numpy as np
import pyarrow.parquet
import pytest

from kaibel.history.files import export
from kaibel.history.files.export import export_csv, export_events, export_parquet
from kaibel.history.files.run_file import read_run
from kaibel.history.recording.writer import HistoryWriter
from kaibel.plant.errors import InputError
from kaibel.plant.readings import Quality, Reading
from tests.history.scan_helpers import at, note, record

ODD = {1: Reading(5.0, at(0), Quality.STALE), 2: Reading.bad(at(2), "open wire")}


@pytest.fixture
def recorded(history):
    record(history, range(3000), T02=lambda s: ODD.get(s, s / 7), heater=lambda _: 1.7993)
    return history


def test_a_csv_export_is_a_run_file_with_stale_and_bad_values_empty(recorded, rig, tmp_path):
    chunks = list(export_csv(recorded))
    assert len(chunks) > 3
    assert chunks[1].splitlines()[1] == b"2026-03-02T08:00:01.000000+00:00,,1.7993"
    (tmp_path / "run.csv").write_bytes(b"".join(chunks))
    run = read_run(tmp_path / "run.csv", rig)
    assert run.times == [at(second) for second in range(3000)]
    np.testing.assert_array_equal(run.values["T02"], [0, np.nan, np.nan, *np.arange(3, 3000) / 7])


def test_parquet_streams_the_same_values_with_their_units(recorded, monkeypatch):
    monkeypatch.setattr(export, "_VALUES_PER_ROW_GROUP", 1000)
    chunks = list(export_parquet(recorded, ["T02"], at(1), at(2900)))
    table = pyarrow.parquet.read_table(io.BytesIO(b"".join(chunks)))
    assert len(chunks) > 2
    assert table["T02"].to_pylist() == [None, None, *(s / 7 for s in range(3, 2901))]
    assert table["time"][0].as_py() == at(1)
    assert table.schema.field("T02").metadata == {b"unit": "°C".encode()}


def test_an_empty_span_gives_valid_files(sqlite_history):
    assert b"".join(export_csv(sqlite_history, ["T02"])) == b"time,T02\n"
    parquet = io.BytesIO(b"".join(export_parquet(sqlite_history)))
    assert pyarrow.parquet.read_table(parquet).num_rows == 0


@pytest.mark.parametrize("export", [export_csv, export_parquet])
def test_a_bad_request_is_refused_before_any_byte(sqlite_history, export):
    with pytest.raises(InputError, match="no tag 'T99'"):
        export(sqlite_history, ["T99"])
    with pytest.raises(InputError, match="after the end"):
        export(sqlite_history, None, at(2), at(1))


def test_text_in_an_events_export_is_no_formula(history):
    texts = ["=1+1", " @SUM(A1)", "-2+3", "a;=B1", 'plain, "80 °C"\nsecond line']
    with HistoryWriter(history) as writer:
        for second in range(600):
            writer.record_event(note(second, texts[second % 5], actor="+anna", new=-1.5))
    content = b"".join(export_events(history))
    rows = list(csv.DictReader(io.StringIO(content.decode("utf-8-sig"), newline="")))
    assert content.startswith(b"\xef\xbb\xbf")
    assert [row["time"] for row in rows] == [at(second).isoformat() for second in range(600)]
    assert [r["message"] for r in rows[:5]] == ["'=1+1", "' @SUM(A1)", "'-2+3", "a;'=B1", texts[4]]
    assert (rows[0]["actor"], rows[0]["old"], rows[0]["new"]) == ("'+anna", "", "-1.5")
