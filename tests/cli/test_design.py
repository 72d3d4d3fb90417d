import json
import tomllib

import pytest
from typer.testing import CliRunner

from kaibel.cli import app
from kaibel.plant.errors import InputError
from kaibel.plant.rig import shipped_rig_text
from tests.support import kaibel

THREE = "--alpha 4,2,1 --z .3,.4,.3"
ALKANES = "--components pentane,hexane,heptane --z .3,.4,.3 --recovery .9"


def design(command, *more):
    """In this process, since importing the numerical libraries would take most of the time."""
    arguments = ["design", *command.split(), *map(str, more)]
    result = CliRunner().invoke(app, arguments, env={"COLUMNS": "80"}, catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


def test_the_contracts_command():
    run = kaibel(
        *["design", "vmin", "--alpha", "6,4,2,1", "--z", ".3,.2,.2,.3", "--q", "1", "--json"]
    )
    result = json.loads(run.stdout)
    assert (len(result["roots"]), len(result["peaks"])) == (3, 3)
    vmin = {"kaibel": 1.826075, "petlyuk": 1.379834, "direct": 2.746501, "indirect": 3.502689}
    assert {name: result["vmin"][name] for name in vmin} == pytest.approx(vmin, abs=1e-5)


def test_bad_input_exits_2_without_a_traceback():
    run = kaibel("design", "vmin", "--alpha", "6,4,2,1", "--z", "0,3;0,2")
    assert (run.returncode, run.stderr.count("\n")) == (2, 1)
    assert "--z 0,3;0,2" in run.stderr


@pytest.mark.parametrize(
    ("command", "shown", "key"),
    [
        ("vmin", "Kaibel column", "kaibel_peaks"),
        (f"petlyuk {THREE} --z-spread .02", "keeps the full saving", "contours"),
        (f"postfractionator {THREE}", "controls", "freedom"),
        ("structure --alpha 8.46,2.8,1", "57.678", "trays"),
        (f"rate {ALKANES} --coupled 6,3,12,2,6,10 --conventional 9,5,9,5", "saving", "least_duty"),
    ],
)
def test_a_command_prints_a_table_or_json_and_draws(tmp_path, command, shown, key):
    table = design(command, "--plot", tmp_path / "plot.html")
    assert shown in table
    assert "Plotly.newPlot" in (tmp_path / "plot.html").read_text(encoding="utf-8")
    assert json.loads(design(command, "--json"))[key]


def test_the_optimum_stands_beside_table_1(tmp_path):
    table = design("optimum --purity .975,.935,.935,.975 --plot", tmp_path / "plot.html")
    assert "2.5107" in table
    assert "Least boil-up: 2.56" in table


def test_sensors_are_chosen_for_any_rig_and_written_as_loops(tmp_path):
    # A short column keeps the many optimisations quick.
    text = shipped_rig_text("alkanes").split("[sensors]")[0].replace("stages = 12", "stages = 4")
    sensors = "".join(f"T{stage} = {{ stage = {stage} }}\n" for stage in range(1, 25, 2))
    actuators = shipped_rig_text("alkanes").split("[actuators]")[1].split("[funnels]")[0]
    rig, loops = tmp_path / "rig.toml", tmp_path / "loops.toml"
    text = f"{text.replace('stages = 8', 'stages = 3')}[sensors]\n{sensors}[actuators]{actuators}"
    rig.write_text(text, encoding="utf-8")
    command = "sensors --purity .8,.7,.7,.8 --compare 3,T11,16,22 --rig"
    result = json.loads(design(command, rig, "--loops", loops, "--json"))
    written = tomllib.loads(loops.read_text(encoding="utf-8"))["control"]["sets"]["designed"]
    best = result["sets"]["best sensors"]
    assert {output: loop["sensor"] for output, loop in written.items()} == best["pairs"]
    assert result["sets"]["best stages"]["singular_value"] >= best["singular_value"]
    table = design(command, rig, "--all-stages", "--plot", tmp_path / "plot.html")
    assert "given 1" in table
    assert "relative gains, best stages" in table
    with pytest.raises(InputError, match="exists already"):
        design(command, rig, "--loops", rig)


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("vmin --alpha 6,4,2,1", "give the feed as --z"),
        ("vmin --components methanol,ethanoll --z .5,.5", "ethanoll"),
        ("vmin --plot rig.toml", "must end in .html"),
        ("vmin --recovery .9 --check 40", "sharp splits"),
        ("petlyuk --alpha 6,4,2,1 --z .3,.2,.2,.3", "needs 3 components"),
        (f"petlyuk {THREE} --liquid-split .3", "needs --vapour-split"),
        (f"petlyuk {THREE} --q nan", "q must be"),
        (f"postfractionator {THREE} --share 2", "share"),
        (f"postfractionator {THREE} --stages 10,20", "write 3 numbers"),
        ("optimum --purity .9,.9", "each of D, S1, S2, B"),
        ("optimum --set heater=2", "cannot be set"),
        ("structure --z .3,.4,.3", "--components and --z"),
        ("structure --components pentane,hexane,heptane --z .3,.4,.3 --recovery 1", "finite"),
        (f"rate {ALKANES}", "give --coupled and --conventional"),
    ],
)
def test_a_mistake_is_explained(command, cause):
    with pytest.raises(InputError, match=cause):
        design(command)
