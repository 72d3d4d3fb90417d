"""The history beside a plain SQLite table with one row for each value, on synthetic data.

    python -m benchmarks.history [--days 7] [--only-import]

It needs about 1 GB of temporary space, and never touches a real history.
"""

import argparse
import os
import sqlite3
import statistics
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import closing, suppress
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np
import psutil

from kaibel.history.database import Database
from kaibel.history.files.export import export_csv, export_parquet
from kaibel.history.recording.writer import HistoryWriter
from kaibel.history.scans import Scans
from kaibel.history.storage.blocks import append_scans
from kaibel.history.storage.timestamps import SECOND_US, to_micros
from kaibel.history.store import History
from kaibel.history.tables.rows import MAX_ROWS
from kaibel.plant.readings import Reading
from kaibel.plant.rig import load_rig
from kaibel.plant.tags import tags_of

RIG = load_rig()
TAGS = tags_of(RIG)
TREND_TAGS = list(TAGS)[:8]
START = datetime(2026, 1, 1, tzinfo=UTC)
WRITTEN_SCANS = 10_000
CHUNK = 8192
PLAIN_TABLE = """CREATE TABLE samples (tag INTEGER, time INTEGER, value REAL, quality INTEGER,
                 PRIMARY KEY (tag, time)) WITHOUT ROWID"""
PLAIN_TREND = "SELECT time / ?, min(value), max(value) FROM samples WHERE tag = ? GROUP BY 1"


def values(count, seed):
    """Sensors in steps of 0.1, steady setpoints, and noise in every digit of the rest."""
    noise = np.random.default_rng(seed).normal(80, 0.1, (count, len(TAGS)))
    roles = np.array([tag.role for tag in TAGS.values()])
    return np.select([roles == "sensor", roles == "setpoint"], [noise.round(1), 80.0], noise)


def new_history(directory):
    directory.mkdir()
    return History(Database.sqlite(directory / "history.sqlite"), RIG, directory)


def new_plain(path):
    database = sqlite3.connect(path)
    database.execute("PRAGMA journal_mode = WAL")
    database.execute(PLAIN_TABLE)
    return closing(database)


def fill(history, seconds):
    for first in range(0, seconds, CHUNK):
        times_us = to_micros(START) + np.arange(first, min(first + CHUNK, seconds)) * SECOND_US
        data = values(len(times_us), first)
        flags, qualities = np.zeros(len(data), bool), np.zeros(data.shape, np.uint8)
        with history.database.writing() as connection:
            append_scans(
                connection, [Scans(tuple(TAGS), times_us, flags, data, qualities)], seal=True
            )


def median_ms(action, repeats):
    took = []
    for _ in range(repeats):
        began = time.perf_counter()
        action()
        took.append(time.perf_counter() - began)
    return 1000 * statistics.median(took)


def measure_writing(directory):
    rows = values(WRITTEN_SCANS, 0).tolist()
    times = [START + timedelta(seconds=second) for second in range(WRITTEN_SCANS)]
    scans = [
        {tag: Reading(value, at) for tag, value in zip(TAGS, row, strict=True)}
        for at, row in zip(times, rows, strict=True)
    ]
    with new_history(directory / "written") as history:
        history.database.migrate()
        began = time.perf_counter()
        with HistoryWriter(history) as writer:
            handing = time.perf_counter()
            for at, scan in zip(times, scans, strict=True):
                writer.record_scan(at, scan)
            handed_s = time.perf_counter() - handing
        ours_s = time.perf_counter() - began
        assert sum(map(len, history.scans())) == WRITTEN_SCANS
    with new_plain(directory / "written.sqlite") as plain:
        began = time.perf_counter()
        for second, scan in enumerate(scans):
            cells = [(tag, second, reading.value, 0) for tag, reading in enumerate(scan.values())]
            plain.executemany("INSERT INTO samples VALUES (?, ?, ?, ?)", cells)
            if second % 1000 == 999:
                plain.commit()
        plain_s = time.perf_counter() - began
    plain_mb = (directory / "written.sqlite").stat().st_size / WRITTEN_SCANS * 86_400 / 1e6
    print(f"record_scan: {handed_s / WRITTEN_SCANS * 1e6:.1f} µs for {len(TAGS)} tags")
    print(f"scans a second: {WRITTEN_SCANS / ours_s:,.0f}; plain {WRITTEN_SCANS / plain_s:,.0f}")
    return plain_mb


def measure_trends(directory, history, seconds):
    with new_history(directory / "tenth") as tenth:
        fill(tenth, seconds // 10)
        for label, end in (("all", None), ("one hour", START + timedelta(hours=1))):
            full_ms, tenth_ms = (
                median_ms(lambda h=h, end=end: h.trend(TREND_TAGS, START, end), 9)
                for h in (history, tenth)
            )
            print(
                f"trend of {label}: {full_ms:.0f} ms; with a tenth of the history {tenth_ms:.0f} ms"
            )
    # To its advantage, the plain table holds only the tags that are asked for.
    with new_plain(directory / "plain.sqlite") as plain:
        series = np.random.default_rng(0).normal(80, 0.1, seconds).round(1).tolist()
        for tag in range(len(TREND_TAGS)):
            plain.executemany(f"INSERT INTO samples VALUES ({tag}, ?, ?, 0)", enumerate(series))
        plain.commit()
        step_s = history.trend(TREND_TAGS).step_s or 1
        queries = [(step_s, tag) for tag in range(len(TREND_TAGS))]
        plain_ms = median_ms(lambda: [plain.execute(PLAIN_TREND, q).fetchall() for q in queries], 3)
    print(f"trend of all, plain: {plain_ms:.0f} ms")


def measure_export(history, export):
    """Also how late another thread, such as the scan's, wakes meanwhile."""
    sizes, late_ms = [], []
    thread = threading.Thread(target=lambda: sizes.extend(map(len, export(history))))
    began = time.perf_counter()
    thread.start()
    while thread.is_alive():
        late_ms.append(median_ms(lambda: time.sleep(0.01), 1) - 10)
    print(
        f"{export.__name__}: {sum(sizes) / 1e6:,.0f} MB in {time.perf_counter() - began:.0f} s; "
        f"another thread is {np.percentile(late_ms, 99):.1f} ms late at the 99th percentile"
    )


def write_log(path, seconds):
    """A logger's file: 40 columns, local times, a unit to convert and an overload now and then."""
    tags = [*RIG.temperature_stages, "pressure", "level", *RIG.actuators]
    tags += [name for name, tag in TAGS.items() if tag.unit == "mol/mol"][: 40 - len(tags)]
    usual = {"°C": 80.0, "kPa": 1013.0, "%": 50.0, "kW": 1.8}
    means = np.array([usual.get(TAGS[tag].unit, 0.5) for tag in tags])
    noise = np.random.default_rng(0).normal(1, 0.002, (1009, len(tags)))
    rows = [",".join(f"{value:.5g}" for value in row) for row in means * noise]
    rows[0] = "9.9E+37," + rows[0].partition(",")[2]
    with path.open("w", encoding="utf-8") as file:
        file.write(",".join(["Time", *tags]).replace("pressure", "pressure [mbar]") + "\n")
        for second in range(seconds):
            stamp = START + timedelta(seconds=second)
            file.write(f"{stamp:%d.%m.%Y %H:%M:%S},{rows[second % len(rows)]}\n")


def measure_command(label, *arguments, status=0):
    """`kaibel history ...` as a user runs it, with its start-up."""
    began, peak = time.perf_counter(), 0
    command = [sys.executable, "-m", "kaibel", "history", *arguments, "--rig", "reference"]
    environment = {k: v for k, v in os.environ.items() if k != RIG.storage.database_url_env}
    quiet = subprocess.DEVNULL
    with psutil.Popen(command, stdout=quiet, stderr=quiet, env=environment) as process:
        while process.poll() is None:
            with suppress(psutil.Error):
                peak, cpu_s = max(peak, process.memory_info().rss), sum(process.cpu_times()[:2])
            time.sleep(0.02)
    assert process.returncode == status
    took_s = time.perf_counter() - began
    print(f"{label}: {took_s:.1f} s, {cpu_s:.1f} s of processor time, {peak / 1e6:.0f} MB")


def measure_imports(directory, seconds):
    log = directory / "log.csv"
    for share in (0.1, 0.3, 1.0):
        write_log(log, round(share * seconds))
        data = ("--data", directory / f"imported-{share}")
        size = f"{share * seconds / 86_400:.1f} days ({log.stat().st_size / 1e6:.0f} MB)"
        measure_command(f"import of {size}", "import", log, "--timezone", "Europe/Oslo", *data)
    measure_command("its withdrawal", "withdraw", "1", *data)
    with log.open("a", encoding="utf-8") as file:
        file.write(f"01.01.2027 00:00:00{',80' * 40}\n" * (MAX_ROWS + 1000 - seconds))
    measure_command("refusal past the limit of rows", "import", log, *data, status=2)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=float, default=7)
    parser.add_argument("--only-import", action="store_true")
    arguments = parser.parse_args()
    days, seconds = arguments.days, round(arguments.days * 86_400)
    with tempfile.TemporaryDirectory() as name:
        measure_imports(Path(name), seconds)
    if arguments.only_import:
        return
    with tempfile.TemporaryDirectory() as name, new_history(Path(name) / "full") as history:
        plain_mb = measure_writing(Path(name))
        fill(history, seconds)
        print(f"MB a day: {history.size_bytes() / days / 1e6:.0f}; plain {plain_mb:.0f}")
        measure_trends(Path(name), history, seconds)
        measure_export(history, export_csv)
        measure_export(history, export_parquet)


if __name__ == "__main__":
    main()
