"""A data directory that release 0.1.0 wrote opens whole.

That release ran a simulated rig with three plans until it tripped, and then spooled 20 scans and
notes that never reached its database. The archive is never written anew.
"""

from kaibel.api.access.authentication import Authenticator
from kaibel.experiments.runtime.service import running_plans
from kaibel.history.store import open_history
from kaibel.plant.clock import VirtualClock
from tests.damage import FIRST_RELEASE
from tests.history.scan_helpers import at, messages
from tests.supervisor.stepped import alarms_after, stepped


def test_the_history(rig, tmp_path):
    FIRST_RELEASE.extractall(tmp_path)
    with open_history(rig, tmp_path) as history:
        assert sum(map(len, history.scans())) == 38
        assert history.trend(["bottoms_setpoint"]).series["bottoms_setpoint"].values[-1] == 60
        assert messages(history, kinds=["note"]) == ["78 °C på toppen"]
        assert messages(history, kinds=["trip"]) == ["No cooling water flows"]
        assert [run.state for run in history.runs()] == ["clean"]
        assert history.events(limit=1000).events
        assert history.database.damage.news() == []


def test_the_spool_the_settings_and_the_runs(rig, tmp_path):
    FIRST_RELEASE.extractall(tmp_path)
    with (
        stepped(rig, tmp_path) as (service, simulated),
        running_plans(service, simulated) as runner,
    ):
        assert service.writer.flush()
        assert service.history.trend(["T02"], at(0), at(19)).series["T02"].values == [*range(20)]
        assert len(messages(service.history, text="spooled")) == 20

        assert alarms_after(service, 8).keys() == {"cooling_lost", "system.experiment"}
        snapshot = service.supervisor.snapshot
        assert (snapshot.loop_set, snapshot.purity.aim.limits["D"]) == ("c2", 0.9)
        assert (snapshot.loops["bottoms"].setpoint, snapshot.loops["side2"].gain) == (60, 0.02)

        assert [run.status for run in runner.runs.values()] == ["finished", "interrupted", "queued"]
        record = runner.archive.record(1)
        assert (len(record.data), record.data["T02"].iloc[0]) == (5, 74.63)
        assert record.export("csv") == FIRST_RELEASE.read("experiments/0001/data.csv")
        assert (record.events[-1].action, record.rig.name) == ("run_finished", rig.name)


def test_the_accounts(tmp_path):
    FIRST_RELEASE.extractall(tmp_path)
    with Authenticator(tmp_path, VirtualClock(), {}) as authenticator:
        assert authenticator.actor_of("only-for-tests-logger")[:2] == ("token:logger", "viewer")
        login = authenticator.check_password("night", "only-for-tests-night", "here")
        assert authenticator.actor_behind(login).role == "engineer"
