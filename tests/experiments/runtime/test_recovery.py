"""With real processes: a plan outlives its client, and a kill leaves its record whole."""

import json

from typer.testing import CliRunner

from kaibel.cli import app
from kaibel.client import Client
from kaibel.experiments.records.record import Record
from tests.live_service import Command
from tests.support import wait_until

LINK = r"http://\S+#token=\S+"
PLAN = 'format = 1\nname = "Long"\nsteps = [{ do = "wait", duration = "9 h" }]'


def demo(directory):
    return Command("demo", "--port", 0, "--speed", 30, "--no-browser", "--data", directory)


def test_a_killed_service_leaves_the_run_interrupted_and_the_queue_held(tmp_path):
    (plan := tmp_path / "plan.toml").write_text(PLAN)
    records = tmp_path / "data" / "experiments"
    with demo(tmp_path / "data") as service, Client(link := service.wait_for(LINK)) as client:
        with Command("experiment", "run", plan, "--url", link) as follower:
            follower.wait_for("Wait 9 h")
        client.queue(plan)
        assert client.sleep(30).run.status == "running"
        wait_until((records / "0002" / "run.json").exists)
        rows = len(client.run_data(1))
    with (records / "0001" / "data.csv").open("ab") as file:
        file.write(b"2026-01-01T00:00:00+00:00,76.")

    with demo(tmp_path / "data") as service, Client(link := service.wait_for(LINK)) as client:
        assert client.sleep(5).run is None
        listing = CliRunner().invoke(app, ["experiment", "list", "--json", "--url", link])
        assert listing.exit_code == 0
        assert [run["status"] for run in json.loads(listing.stdout)] == ["interrupted", "queued"]
        wait_until((records / "0001" / "report.html").exists, 60)
        record = Record(records / "0001")
        assert "during: Wait 9 h" in record.info.reason
        assert len(record.data) >= rows
        assert (record.directory / "data.csv").read_bytes().endswith(b"\n")
        assert (record.plan_text, record.rig.name) == (PLAN, "Kaibel pilot column")
        client.resume()
        assert client.sleep(2).run.id == 2
