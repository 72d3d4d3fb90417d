"""The container and systemd files, as far as they can be tried without Docker or systemd."""

import importlib.util
import os
import re
import shutil
import subprocess
import sys
from contextlib import ExitStack

import pytest
import yaml

from tests.cli.processes import READY, heat, held, on_a_free_port, state_when
from tests.history.postgres import PASSWORD, Cluster, find_binaries
from tests.live_service import ROOT, Command, http_client
from tests.support import free_port, require

COMPOSE = ROOT / "docker-compose.yml"
SERVICES = yaml.safe_load(COMPOSE.read_text(encoding="utf-8"))["services"]


def python(*arguments):
    command, env = [sys.executable, *map(str, arguments)], os.environ | {"PYTHONPATH": str(ROOT)}
    done = subprocess.run(command, capture_output=True, encoding="utf-8", env=env, timeout=120)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def test_the_compose_file_follows_the_compose_specification():
    require(importlib.util.find_spec("check_jsonschema"), "check-jsonschema")
    python("-m", "check_jsonschema", "--builtin-schema", "vendor.compose-spec", COMPOSE)


def test_ports_are_on_loopback_and_no_secret_has_a_default():
    assert [port for each in SERVICES.values() for port in each.get("ports", ())] == [
        "127.0.0.1:8000:8000"
    ]
    variables = {k: v for each in SERVICES.values() for k, v in each.get("environment", {}).items()}
    for name in ("PGPASSWORD", "POSTGRES_PASSWORD"):
        assert variables[name].startswith("${KAIBEL_DATABASE_PASSWORD:?")
    assert variables["KAIBEL_TOKEN"] == "${KAIBEL_TOKEN:-}"


def test_all_that_the_image_copies_is_there_and_not_ignored():
    wanted = re.findall(r"(?m)^COPY (?!--from)(.+) \S+$", (ROOT / "Dockerfile").read_text())
    sources = {name for line in wanted for name in line.split()}
    assert sources == set(re.findall(r"(?m)^!(.+)", (ROOT / ".dockerignore").read_text()))
    assert [name for name in sources if not (ROOT / name).exists()] == []


def test_systemd_accepts_the_unit(tmp_path):
    if not shutil.which("systemd-analyze"):
        pytest.skip("needs systemd-analyze")
    text = (ROOT / "deploy/kaibel.service").read_text().replace("/opt/kaibel/bin/kaibel", "true")
    (unit := tmp_path / "kaibel.service").write_text(text)
    done = subprocess.run(["systemd-analyze", "verify", unit], capture_output=True, text=True)
    assert (done.returncode, "kaibel.service" in done.stderr) == (0, False), done.stderr


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")
def test_the_three_services_work_together_as_processes(tmp_path):
    """The compose file's own commands, variables and health checks, with loopback addresses."""
    require(binaries := find_binaries(), "PostgreSQL")
    rig_text = on_a_free_port(python(ROOT / "deploy/make_rig.py", "localhost"))
    (tmp_path / "rig.toml").write_text(rig_text, encoding="utf-8")
    assert 'host = "localhost"' in rig_text
    cluster, port = Cluster(binaries), free_port()

    with ExitStack() as stack:
        cluster.start()
        stack.callback(cluster.remove)
        here = {
            "0.0.0.0": "127.0.0.1",
            "database:5432/kaibel": cluster.new_database().partition("@")[2],
            "'sim', 5020": "'127.0.0.1', " + re.search(r"port = (\d+)\ntimeout", rig_text)[1],
            "8000": str(port),
            r"\$\{KAIBEL_DATABASE_PASSWORD:\?.*\}": PASSWORD,
            r"\$\{KAIBEL_TOKEN:-\}": "",
        }

        def local(text):
            def replace(match):
                return next(new for old, new in here.items() if re.fullmatch(old, match[0]))

            return re.sub("|".join(here), replace, text)

        def start(name):
            service = SERVICES[name]
            program, *arguments = map(local, service["command"])
            assert program == "kaibel"
            env = {key: local(value) for key, value in service.get("environment", {}).items()}
            process = stack.enter_context(Command(*arguments, env=env, cwd=tmp_path))
            process.wait_for(READY)
            assert service["healthcheck"]["test"][:2] == ["CMD", "python"]
            python(*map(local, service["healthcheck"]["test"][2:]))
            return process

        sim, supervisor = start("sim"), start("supervisor")
        link = tmp_path / "data/sign-in-link.txt"
        url, token = link.read_text().strip().split("/#token=")
        assert token not in supervisor.output
        with http_client(url, token) as api:
            heat(api, 2.0)
            assert held(tmp_path)["heater"] == 2.0
            state_when(api, lambda _: "set_output" in api.get("/api/history/events").text)
            database = api.get("/api/diagnostics").json()["database"]
        assert database["ok"]
        assert database["name"].startswith("postgresql")

        supervisor.process.terminate()
        assert supervisor.wait() == 0, supervisor.output
        assert "read back as off" in supervisor.output
        assert not link.exists()
        sim.process.terminate()
        assert sim.wait() == 0
