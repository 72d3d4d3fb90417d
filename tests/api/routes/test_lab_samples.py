import base64
from datetime import timedelta

import pytest
from typer.testing import CliRunner

from kaibel.cli import app
from kaibel.history.lab_samples import read_samples
from kaibel.history.store import open_history
from kaibel.plant.errors import InputError
from tests.support import wait_until


@pytest.fixture
def draw(demo):
    """A result in mol %, of a time when the estimator ran."""

    def draw(product):
        supervisor = demo.service.supervisor
        wait_until(lambda: supervisor.snapshot.scan > 15 and supervisor.snapshot.estimate.estimate)
        (sample,) = demo.simulation.simulated.draw_samples([product])
        values = {name: 100 * value for name, value in sample.fractions.items()}
        return {"drawn": sample.drawn.isoformat(), "stream": product, "values": values}

    return draw


def listed(api, sample_id, status):
    def find():
        found = {sample["id"]: sample for sample in api.get("/api/samples").json()["samples"]}
        assert found[sample_id]["status"] in (status, "stored", "used"), found[sample_id]["reason"]
        return found[sample_id]["status"] == status and found[sample_id]

    return wait_until(find, 60)


def as_csv(*samples):
    rows = [[s["drawn"], s["stream"], "mole", *map(str, s["values"].values())] for s in samples]
    return "\n".join(map(",".join, [["time", "stream", "basis", *samples[0]["values"]], *rows]))


def test_a_posted_sample_is_used_scored_reported_and_withdrawn(demo, api, draw):
    body = draw("S1") | {"label": "<b>vial 7</b>"}
    assert demo.client("viewer").post("/api/samples", json=body).status_code == 403
    first, again = (api.post("/api/samples", json=body).json() for _ in range(2))
    assert (first["added"], first["recorded"], again["added"]) == (1, True, 0)
    (key,) = first["ids"]
    purity = listed(api, key, "used")["purity"]
    assert purity["measured"] == pytest.approx(body["values"]["ethanol"] / 100, abs=1e-5)
    assert purity["estimated"] == pytest.approx(purity["measured"], abs=0.015)
    assert purity["half_width"] > 0.005  # as it was before the sample
    assert "S1" in [score["product"] for score in api.get("/api/samples").json()["scores"]]
    report = api.get("/api/samples/report").text
    assert "&lt;b&gt;vial 7" in report
    assert "<b>vial 7" not in report

    assert api.post("/api/samples/nothing/withdraw", json={}).status_code == 404
    api.post(f"/api/samples/{key}/withdraw", json={"reason": "wet"}).raise_for_status()
    assert listed(api, key, "withdrawn")["purity"] is None
    assert demo.audited(action="withdraw_sample", actor="engineer", accepted=True).message == "wet"
    with open_history(demo.service.rig, demo.service.directory) as reopened:
        assert read_samples(reopened)[key].status == "withdrawn"


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"drawn": "2026-03-02T08:00:00"}, "timezone"),
        ({"drawn": 5}, "give a time"),
        ({"drawn": "2150-01-01T00:00:00Z"}, "in the future"),
        ({"values": {"water": 1.0}}, "no component 'water'"),
        ({"values": {}}, "no values"),
        ({"sd": 0.0}, "sd is 0"),
    ],
)
def test_a_bad_sample_is_refused(api, draw, change, message):
    answer = api.post("/api/samples", json=draw("D") | change)
    assert answer.status_code == 422
    assert message in answer.json()["detail"]


def test_an_import_is_all_or_nothing_and_adds_no_duplicates(demo, api, draw):
    def upload(text, **options):
        content = base64.b64encode(text.encode()).decode()
        body = {"name": "gc.csv", "content": content, **options}
        return api.post("/api/samples/import", json=body).json()

    good, before = [draw("D"), draw("B")], len(read_samples(demo.service.history))
    assert (
        "gc.csv, line 4: there is no stream"
        in upload(as_csv(*good, good[0] | {"stream": "X"}))["detail"]
    )
    own = as_csv(*good).replace("stream", "Ort")
    assert 'the option column "NAME=stream"' in upload(own)["detail"]
    tried = upload(own, columns={"Ort": "stream"}, dry_run=True, save_layout="gc")
    assert (tried["added"], "Samples   2" in tried["summary"]) == (2, True)
    assert api.get("/api/samples/layouts").json() == ["gc"]
    assert len(read_samples(demo.service.history)) == before
    assert [upload(own, layout="gc")["added"] for _ in range(2)] == [2, 0]
    assert upload(api.get("/api/samples/export").content.decode())["added"] == 0


def test_the_running_supervisor_follows_the_command_line(demo, api, draw, tmp_path):
    def kaibel(*arguments):
        arguments = ["samples", *arguments, "--data", demo.service.directory]
        return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False).stdout

    sample, file = draw("S2"), tmp_path / "gc.csv"
    later = demo.service.supervisor.clock.now() + timedelta(days=1)
    file.write_text(as_csv(sample, sample | {"drawn": later.isoformat()}))
    with pytest.raises(InputError, match="in the future"):
        kaibel("import", file)
    file.write_text(as_csv(sample))
    assert "Added 1 samples" in kaibel("import", file)
    assert "Added 0 samples" in kaibel("import", file)
    (key,) = (line.split()[0] for line in kaibel("list").splitlines() if " S2 " in line)
    listed(api, key, "used")
    assert "withdrawn" in kaibel("withdraw", key, "--reason", "wrong method")
    listed(api, key, "withdrawn")
    kaibel("export", "-o", tmp_path / "report.html")
    assert "Estimate against lab samples" in (tmp_path / "report.html").read_text(encoding="utf-8")
