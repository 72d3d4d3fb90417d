"""Bytes that release 0.1.0 stored. Every later release must still read them."""

from base64 import b64decode

from kaibel.history.recording.writer import HistoryWriter
from kaibel.history.storage.layouts import layout_id
from kaibel.history.storage.rollups import Buckets
from kaibel.history.storage.timestamps import to_micros
from tests.history.scan_helpers import at, note

TAGS = ("T02", "heater")
SPOOL = (
    "S1NQMT0BAAD83oEhBAAAAHgBbZFfT8IwFMW/CukzwQ0XISY8FHwYRggqxJBBTFOubK5rZ9ux6LLvbm+ZfxLdQ7dz"
    "7rm/9bYNSYEdyHWvITm8uzfJSb9HTqBNpiTqYBAOAvSMqjQHtFDp7IifTUtap0rBfCkJ+71wNBpGl+Mo6J5fTni2"
    "XAMXwCTZI5YzaRwqSRKyDobIdluyoH2V3s8ppdOIPi2j7epqHW5hWW/i23hTfyzUzTSd0XhxF9DH19XYzA/zCxo/"
    "rCkt0jp/I3vkl1q9ZAL8LxpiswKeKxR/t0m4KkolQVpfd70HZhlOSemMrurJhLRIhFMXSf7l/QzJOIfSAh6v1RW4"
    "VgNM8xSRUlnYyfO6kzuZghAKh88ziQ0+gJpx290EhtGxTB/BYqarK/0lCjCGHf0lfQOVOPMqITAvofZ4lO2+/QTD"
    "H5Fv"
)
ROLLUP = "AQEAAAB4AWN4YP6T1YeNwUHJHUwzgMCEIAcwzfDDHkwvQPAZGQELagkl"


def test_a_spool_and_its_block_of_scans(sqlite_history):
    sqlite_history.spool_directory.mkdir()
    (sqlite_history.spool_directory / "000000000001.spool").write_bytes(b64decode(SPOOL))
    with HistoryWriter(sqlite_history):
        pass
    series = sqlite_history.trend(TAGS).series
    assert [series[tag].values for tag in TAGS] == [[74.25, 74.5], [1.5, None]]
    assert sqlite_history.profile() == (at(0), [[1.0]])
    assert sqlite_history.events().events == [note(1, "hello")]


def test_a_rollup_and_its_layout():
    page = Buckets.from_bytes(TAGS, b64decode(ROLLUP))
    assert (page.first_us[0], page.last_us[0]) == (to_micros(at(0)), to_micros(at(1)))
    assert (page.low.tolist(), page.high.tolist()) == ([[74.25, 1.5]], [[74.5, 1.5]])
    assert layout_id(TAGS) == -2461432624072556383
