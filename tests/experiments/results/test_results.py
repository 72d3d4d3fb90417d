import io
import shutil
from itertools import combinations

import pandas as pd
import pytest
from openpyxl import load_workbook
from typer.testing import CliRunner

from kaibel.cli import app
from kaibel.experiments import profile_figure, results_figure, results_table, trend_figure
from kaibel.experiments.results.files import table_file
from kaibel.history import read_run
from kaibel.plant.errors import InputError
from kaibel.plant.rig import override_rig
from kaibel.testing import run_offline

PLAN = """
format = 1
name = "Sweep"
[[steps]]
do = "prompt"
text = "Which drum?"
name = "drum"
choices = ["=1+1", "$b$"]
default = "=1+1"
timeout = "1 h"

[[steps]]
do = "repeat"
grid = { heater = ["2700 W"] }
[[steps.steps]]
do = "repeat"
grid = { feed = [0.75, "4 L/h"] }
[[steps.steps.steps]]
do = "wait_steady"
within = { side1 = 0.004, level = 0.5 }
window = "4 min"
timeout = "5 min"
on_timeout = "continue"
[[steps.steps.steps]]
do = "sample"
timeout = "1 h"
[[steps.steps.steps]]
do = "prompt"
text = "Weigh D"
name = "mass"
unit = "g"
default = 6
timeout = "1 h"
"""
DISPLAY = {"temperature": "°F", "power": "W", "flow": "L/h", "composition": "wt%"}


@pytest.fixture(scope="module")
def runs(tmp_path_factory, rig):
    """The same run, on the reference rig and on one with other units."""
    directory = tmp_path_factory.mktemp("runs")
    (directory / "plan.toml").write_text(PLAN)
    other = override_rig(rig, {"display": DISPLAY})
    return [
        run_offline(directory / "plan.toml", directory, rig=each, report=each is other)
        for each in (rig, other)
    ]


def test_each_case_has_a_row_with_its_settings_means_purities_and_balances(runs):
    table = results_table(runs[0].directory)
    assert table["case"].tolist() == [f"heater = 2700 W, feed = {f}" for f in (0.75, "4 L/h")]
    assert table["set_feed"].tolist() == pytest.approx([0.75, 1.005], abs=0.002)
    assert table[["set_heater", "drum", "mass"]].to_numpy().tolist() == [[2.7, "=1+1", 6]] * 2
    assert table["steady"].tolist() == [True, False]
    row = table.iloc[0]
    assert row["window_end"] - row["window_start"] == pytest.approx(4, abs=0.11)
    assert (row["feed"], row["feed_std"]) == (0.75, 0)
    assert row["heat_per_feed"] == pytest.approx(2.7 * 60 / 0.75)
    assert row["T65_std"] == pytest.approx(0.03, rel=0.4)  # the sensor's noise
    for name in ("D", "S1", "S2", "B"):
        assert row[f"gc_{name}"] == pytest.approx(row[f"true_purity_{name}"], abs=0.01)
        assert row[f"purity_{name}"] == pytest.approx(row[f"true_purity_{name}"], abs=0.01)
        assert row[f"flow_{name}"] == pytest.approx(0.1875, rel=0.08)
    assert table["gc_S1"].tolist() == [s.fractions["ethanol"] for s in runs[0].samples[1::4]]
    assert abs(row["balance_error"]) < 4
    assert row.filter(like="balance_error_").abs().max(skipna=False) < 15


def test_results_and_the_report_are_in_the_rigs_units(runs):
    plain, shown = (results_table(run) for run in runs)
    assert shown["T65"].tolist() == pytest.approx((1.8 * plain["T65"] + 32).tolist())
    assert shown["T65_std"].tolist() == pytest.approx((1.8 * plain["T65_std"]).tolist())
    assert shown.loc[1, ["set_feed", "heater"]].tolist() == pytest.approx([4, 2700])
    assert shown["heat_per_feed"][1] == pytest.approx(2.7 * 3600 / 4, rel=0.01)
    assert shown["gc_D_mass"][0] == pytest.approx(shown["purity_D_mass"][0], abs=1)
    assert shown["gc_D_mass"][0] < shown["gc_D"][0] - 0.5
    wanted = {"heat_per_feed": "kJ/L", "gc_D": "mol%", "gc_D_mass": "wt%", "flow_D": "L/h"}
    assert wanted.items() <= shown.attrs["units"].items()
    page = (runs[1].directory / "report.html").read_text(encoding="utf-8")
    assert "heater, W" in page
    assert "side by side" in page
    assert "<td>heater [W]</td><td>2700</td>" in page
    with pytest.raises(
        InputError, match="its set_heater is in W, and an earlier case has it in kW"
    ):
        results_table(*runs)


def test_the_files_hold_the_table_with_its_units_and_no_formula(runs):
    table = results_table(runs[0])
    csv = pd.read_csv(io.BytesIO(table_file(table, "csv")))
    assert csv["T65 [°C]"].tolist() == pytest.approx(table["T65"].tolist(), abs=1e-3)
    assert csv["drum"][0] == "'=1+1"
    sheet = load_workbook(io.BytesIO(table_file(table, "xlsx"))).active
    cells = {head.value: cell for head, cell in zip(sheet[1], sheet[2], strict=True)}
    assert (cells["drum"].value, cells["drum"].data_type) == ("=1+1", "s")
    assert (cells["feed [mol/min]"].value, cells["steady"].value) == (0.75, True)


def test_the_figures_draw_the_results_with_units_on_their_axes(runs):
    table = results_table(runs[1])
    (axes,) = results_figure(table, "set_feed", ["heat_per_feed"]).axes
    assert (axes.get_xlabel(), axes.get_ylabel()) == (
        "Feed rate (L/h)",
        "Heat per unit of feed\n(kJ/L)",
    )
    assert axes.lines[0].get_ydata().tolist() == table["heat_per_feed"].tolist()
    (axes,) = profile_figure(runs[1]).axes
    assert axes.get_xlabel() == "Temperature (°F)"
    assert [table["T65"][0], 41] in [p for line in axes.lines for p in line.get_xydata().tolist()]
    warm, heat = trend_figure(*runs, tags=["T45", "heater", "T61"]).axes
    assert (warm.get_ylabel(), heat.get_ylabel(), len(warm.lines)) == (
        "Temperature (°C)",
        "Heater power (kW)",
        4,
    )
    with pytest.raises(InputError, match="no column 'set_fed'; did you mean `set_feed`"):
        results_figure(table, "set_fed", ["T65"])


def test_no_legend_or_label_of_a_figure_covers_anything(runs):
    table = results_table(runs[1])
    purities = ["gc_S1_mass", "purity_S1_mass", "heat_per_feed"]
    tags = ["feed_1_propanol_mass", "purity_S1_sd", "cooling_ok", "heater", "feed"]
    for figure in (
        results_figure(table, "set_heater", purities, by="set_feed"),
        trend_figure(runs[1], tags=tags),
        profile_figure(runs[1]),
    ):
        figure.draw_without_rendering()
        parts = [part for a in figure.axes for part in (a.patch, a.yaxis.label, a.get_legend())]
        boxes = [part.get_window_extent() for part in parts if part]
        assert not any(a.overlaps(b) for a, b in combinations(boxes, 2))
        assert all(figure.bbox.contains(*corner) for box in boxes for corner in box.corners())
    with pytest.raises(InputError, match="gc_D has no numbers"):
        results_figure(table.assign(gc_D=float("nan")), "set_feed", ["gc_D"])


def test_an_export_is_in_the_rigs_units_and_reads_back_as_the_record(runs, tmp_path):
    def export(name, *options):
        command = ["experiment", "export", str(runs[1].directory), "-o", str(tmp_path / name)]
        return CliRunner().invoke(app, [*command, *options])

    assert export("shown.csv").exit_code == export("stored.csv", "--units", "stored").exit_code == 0
    assert pd.read_csv(tmp_path / "shown.csv")["heater [W]"].iloc[-1] == 2700
    assert pd.read_csv(tmp_path / "stored.csv")["heater"].iloc[-1] == 2.7
    back = read_run(tmp_path / "shown.csv", runs[1].rig).values
    for tag in ("T65", "feed", "heater"):
        assert back[tag].tolist() == pytest.approx(runs[1].data[tag].tolist(), rel=1e-6)
    assert "name it .csv or .parquet" in str(export("data.xlsx").exception)


def test_a_directory_of_records_stands_for_them_all(runs, tmp_path):
    for name in ("0001", "0002"):
        shutil.copytree(runs[0].directory, tmp_path / "runs" / name)
    command = ["experiment", "results", str(tmp_path / "runs"), "-o", str(tmp_path / "all.csv")]
    assert CliRunner().invoke(app, command).exit_code == 0
    assert len(pd.read_csv(tmp_path / "all.csv")) == 4


@pytest.mark.parametrize(
    ("arguments", "name", "content"),
    [
        (["results"], "a.xlsx", b"PK"),
        (["figure", "profile"], "a.pdf", b"%PDF"),
        (["figure", "trend"], "a.png", b"PNG"),
        (["figure", "results", "-x", "drum", "-y", "gc_D"], "a.svg", b">Purity of D, by GC<"),
    ],
)
def test_the_commands_write_each_kind_of_file(runs, tmp_path, arguments, name, content):
    command = ["experiment", *arguments, str(runs[0].directory), "-o", str(tmp_path / name)]
    assert CliRunner().invoke(app, command).exit_code == 0
    assert content in (tmp_path / name).read_bytes()
