import os

import pytest

from tests.cli.processes import READY, TOKEN, state_when
from tests.live_service import Command, http_client
from tests.support import free_port

LIMITS = {"purity_D": 0.975, "purity_S1": 0.94, "purity_S2": 0.94, "purity_B": 0.975}


def test_the_demo_runs_on_spec_for_its_link_and_for_the_token_in_the_environment(
    tmp_path, run_main
):
    port, data = free_port(), tmp_path / "data"
    options = ["--port", port, "--speed", 5, "--data", data, "--no-browser"]
    with Command("demo", *options, env={"KAIBEL_TOKEN": TOKEN}) as demo:
        demo.wait_for(READY)
        url, token = demo.wait_for(r"http://\S+").split("/#token=")
        assert url == f"http://127.0.0.1:{port}"
        with http_client(url, token) as linked, http_client(url, TOKEN) as api:
            truth = linked.get("/api/simulation").json()["truth"]
            assert all(truth["purity"][t.removeprefix("purity_")] > v for t, v in LIMITS.items())
            state = state_when(api, lambda state: state["tags"]["purity_D"]["quality"] == "good")
            assert {loop["mode"] for loop in state["loops"].values()} == {"auto"}
            for tag, limit in LIMITS.items():
                assert state["tags"][tag]["value"] == pytest.approx(limit, abs=0.04)
            assert api.put("/api/outputs/heater", json={"value": 2}).json()["new"] == 2
        demo.process.terminate()
        assert demo.wait() == 0 or os.name != "posix"

    assert run_main("init", tmp_path).returncode == 0
    mixed = run_main("run", tmp_path)
    assert mixed.returncode == 2
    assert "holds a demo's history" in mixed.stderr
