"""A recording as a run file, and the command line in this process."""

from datetime import UTC, datetime, timedelta

from typer.testing import CliRunner

from kaibel.cli import app
from kaibel.history.files.run_file import write_run

START = datetime(2026, 3, 2, 8, tzinfo=UTC)


def write(path, recording, count, change=lambda row: row):
    rows = [change(dict(row)) for row in recording.rows[:count]]
    with write_run(path, list(rows[0])) as write_row:
        for time_s, row in zip(recording.times_s, rows, strict=False):
            write_row(START + timedelta(seconds=time_s), row)
    return path


def run(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
