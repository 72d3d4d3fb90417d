"""The manual's guides, followed word for word.

A block marked `sh` is run. One marked `console` needs a person or a rig, and is only parsed.
"""

import re
import shlex
import shutil
import tomllib
from pathlib import Path

import pytest
import typer

from kaibel.cli import app
from kaibel.control import alarm_conditions
from kaibel.control.alarm_conditions import AlarmConditions
from kaibel.control.interlocks import Interlocks
from kaibel.plant.interlocks import interlocks_of
from kaibel.plant.rig import load_rig, override_rig
from kaibel.testing import Bench
from tests.cli.conftest import run_main  # noqa: F401

ROOT = Path(__file__).parents[2]
DOCS = ROOT / "docs"


def commands(page, kind):
    blocks = re.findall(rf"```{kind}\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)
    lines = "\n".join(blocks).replace("\\\n", " ").splitlines()
    return [shlex.split(line, comments=True)[1:] for line in lines if line.startswith("kaibel ")]


@pytest.fixture
def follow(tmp_path, monkeypatch, run_main):  # noqa: F811
    """Runs a page's commands in a directory like a clone's, and gives what they printed."""
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)

    def run(page):
        printed = []
        for command in commands(DOCS / page, "sh"):
            done = run_main(*command)
            assert not done.returncode, (command, done.stderr)
            printed.append(done.stdout)
        return "".join(printed)

    return run


def test_the_tutorial(follow, tmp_path):
    plan = re.search(r"```toml\n(.*?)```", (DOCS / "tutorial.md").read_text("utf-8"), re.DOTALL)
    (tmp_path / "heat.toml").write_text(plan[1], encoding="utf-8")
    printed = follow("tutorial.md")
    assert "gc_S1" in printed
    assert (tmp_path / "purities.png").stat().st_size > 10_000
    assert load_rig("lab").column.energy_balance


def test_the_commissioning_guide(follow, tmp_path):
    printed = follow("how-to/calibration.md")
    assert "No wiring mistake was found" in printed
    assert float(re.search(r"samples within (\S+) RMS", printed)[1]) < 0.003
    fitted = load_rig("lab/fitted.toml")
    assert fitted.column.heat_loss_kw == pytest.approx(0.1, abs=0.1)
    assert fitted.control.sets["c3"]["side1"].setpoint
    assert "did not use" in (tmp_path / "lab" / "fitted.report.html").read_text(encoding="utf-8")


def test_the_devices_of_the_manual_fit_the_reference_rig_and_run(rig):
    page = (DOCS / "reference" / "devices.md").read_text(encoding="utf-8")
    changes = {}
    for table in re.search(r"```toml\n(.*?)```", page, re.DOTALL)[1].split("\n\n"):
        heading, _, entries = table.partition("\n")
        changes |= {f"{heading[1:-1]}.{k}": v for k, v in tomllib.loads(entries).items()}
    bench = Bench(override_rig(rig, changes), estimate=False)
    bench.run(130)
    assert bench.snapshot.plant_state == "producing"
    assert bench.snapshot.tags["FY-401"].good_value == pytest.approx(6, rel=0.1)


@pytest.mark.parametrize("page", [ROOT / "README.md", *DOCS.rglob("*.md")], ids=lambda p: p.stem)
def test_every_command_and_flag_in_the_manual_exists(page):
    for words in commands(page, "(?:sh|console)?"):
        command = typer.main.get_command(app)
        while words and words[0] in getattr(command, "commands", {}):
            command = command.commands[words.pop(0)]
        assert not hasattr(command, "commands"), words
        known = {flag for option in command.params for flag in option.opts + option.secondary_opts}
        assert {word for word in words if re.fullmatch(r"--?[a-z][-a-z]*", word)} <= known


def test_the_operators_guide_names_every_alarm(rig):
    names = {*AlarmConditions(rig, Interlocks(rig)).rules, *interlocks_of(rig)}
    page = (DOCS / "how-to" / "alarms.md").read_text(encoding="utf-8")
    kinds = {name if name.startswith("system.") else name.partition(".")[0] for name in names}
    assert alarm_conditions.MODEL_MISMATCH in kinds
    assert {kind for kind in kinds if f"`{kind}" not in page} == set()
