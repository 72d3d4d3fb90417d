"""Each refusal that suggests a flag: the flag is taken from the message, and the export checked."""

import csv
import re
import shlex
from datetime import date, datetime
from functools import cache

import pytest
from typer.main import get_command

from kaibel.cli import app
from kaibel.history.store import open_history
from kaibel.plant.errors import InputError
from kaibel.plant.rig import loader
from kaibel.plant.rig.loader import shipped_rig_text
from tests.history.table_files import chemstation, saved, xlsx

A, B = "2026-03-02T08:00:00Z", "2026-03-02T08:00:05Z"
CLEAN = f"time,T02\n{A},74\n{B},75\n"
T02 = {"T02": [74, 75], "time": [A, B]}
UTC = "--timezone UTC"
GC = "time,stream,basis,methanol,ethanol\n"
D = {"methanol": [0.975], "stream": ["D"], "time": [A]}
AREAS = [("methanol", 39), ("ethanol", 2)]
FACTORS = 'methanol = 1, ethanol = 0.5, "1-propanol" = 1, "1-butanol" = 1'


@pytest.fixture(scope="module")
def lab(rig, tmp_path_factory):
    """Runs a command on a rig with response factors, whose history starts empty each time."""
    folder, command = tmp_path_factory.mktemp("lab"), get_command(app)
    gc = f'\n[gc]\nbasis = "mole"\nresponse_factors = {{ {FACTORS} }}\n'
    saved(folder / "rig.toml", shipped_rig_text() + gc)
    open_history(rig, folder / "empty").close()
    return folder, command, cache(lambda text, parse=loader.parse_rig: parse(text))


@pytest.fixture
def kaibel(lab, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("KAIBEL_DATABASE_URL", raising=False)
    monkeypatch.setattr(loader, "parse_rig", lambda text, _source: lab[2](text))
    (tmp_path / "data").mkdir()
    saved(tmp_path / "data/history.sqlite", (lab[0] / "empty/history.sqlite").read_bytes())
    saved(tmp_path / "rig.toml", (lab[0] / "rig.toml").read_bytes())

    def kaibel(line):
        lab[1].main(shlex.split(line), standalone_mode=False)
        return capsys.readouterr().out

    return kaibel


def exported(kaibel, tmp_path, kind, options=""):
    kaibel(f"{kind} export -o out.csv --overwrite {options}")
    rows = list(csv.DictReader((tmp_path / "out.csv").read_text("utf-8-sig").splitlines()))

    def parsed(name, cell):
        if name == "time":
            return datetime.fromisoformat(cell).isoformat().replace("+00:00", "Z")
        return round(float(cell), 6) if re.fullmatch(r"[-\d.e]+", cell) else cell or None

    return {name: [parsed(name, row[name]) for row in rows] for name in rows[0]}


def timed(first, second, header="time"):
    return CLEAN.replace(A, first).replace(B, second).replace("time", header)


def valued(name, *values):
    return f"time,{name}\n" + "".join(f"{t},{v}\n" for t, v in zip((A, B), values, strict=True))


# A file, the options that it is first given, then for each refusal the advice as the message has
# it (and, after an arrow, as it is typed if the user must fill something in), and what is stored.
RUNS = [
    (timed(A[:-1], B[:-1]), "", ["--timezone -> --timezone UTC"], T02),
    (timed("02/03/2026 08:00", "02/03/2026 08:00:05"), UTC, ["--date-order dmy"], T02),
    (timed("0", "5"), "", [f"--start -> --start {A}"], T02),
    (timed("28800", "28805"), UTC, ["--date -> --date 2026-03-02"], T02),
    (timed("0", "5000"), "", [f"--time-unit ms -> --time-unit ms --start {A}"], T02),
    (timed("08:00:00", "08:00:05"), UTC, ["--date -> --date 2026-03-02"], T02),
    (timed("01:00:00", "01:00:05"), "--start 2026-03-02T07:00Z", ['--column "time=elapsed"'], T02),
    (timed("00:00", "00:05"), f"--start {A}", ["--time-unit min"], T02),
    (timed("0", "5", "time [ticks]"), f"--start {A}", ["--time-unit -> --time-unit s"], T02),
    (timed("46083,28800", "46083,28805", "date,time [s]"), UTC, ["--time-unit s"], T02),
    (
        timed("46083.25", "46083.5"),
        UTC,
        ["--time-unit excel"],
        {"time": ["2026-03-02T06:00:00Z", "2026-03-02T12:00:00Z"]},
    ),
    (
        timed("2026-10-24 14:00", "2026-10-25 02:30"),
        "--timezone Europe/Oslo",
        ["--repeated-hour second"],
        {"time": ["2026-10-24T12:00:00Z", "2026-10-25T01:30:00Z"]},
    ),
    (
        timed("2026-03-29 01:30", "2026-03-29 02:30"),
        "--timezone Europe/Oslo",
        ["--timezone +01:00"],
        {"time": ["2026-03-29T00:30:00Z", "2026-03-29T01:30:00Z"]},
    ),
    (
        timed("8.00", "8.05"),
        f"{UTC} --date 2026-03-02",
        ["--time-unit clock"],
        {"time": [A, "2026-03-02T08:05:00Z"]},
    ),
    (timed("46083.33333333", "46083.3333912", "Time (Sec)"), UTC, ["--time-unit excel"], T02),
    (
        valued("P_atm", 101.2, 101),
        "--column P_atm=pressure",
        ['--column "P_atm=pressure[kPa]"'],
        {"pressure": [101.2, 101]},
    ),
    (valued("Ch V", 74, 75), "--column 'Ch V=T02'", ['--column "Ch V=T02[°C]"'], T02),
    (valued("heater [W]", 950, "1.050"), "", ["--decimal comma"], {"heater": [0.95, 1.05]}),
    (valued("T02,T02 flag", "74,a", "75,b"), "", ['--column "T02 flag="'], T02),
    (
        f"time,PLC,tag,value\n{A},old,T02,74\n{A},new,T02,75\n",
        "",
        ['--column "PLC="'],
        {"T02": [74, 75]},
    ),
    (timed(A, B, "Zeit"), "", ['--column "Zeit=time"'], T02),
    (
        timed("2.3.26,8:00", "2.3.26,8:00:05", "Dato,Kl"),
        UTC,
        ['--column "Dato=date" --column "Kl=time"'],
        T02,
    ),
    (CLEAN[9:], "", ['--column "NAME=T02" -> --column "#2=T02"'], T02),
    (valued("T02,T02", "1,74", "2,75"), "", ['--column "#3=T02"'], T02),
    (valued("T02 (top)", 74, 75), "", ['--column "T02 (top)=T02[°C]"'], T02),
    (valued("T02,heater [V]", "74,230", "75,230"), "", ['--column "heater [V]="'], T02),
    (valued("T02", 347.15, 348.15), "", ["--temperature-unit K"], T02),
    (valued("T02", 165.2, 167), "", ["--temperature-unit F"], T02),
    (
        valued("T02,T06", "74,349.15", "75,350.15"),
        "",
        ['--column "T06=T06[K]"'],
        T02 | {"T06": [76, 77]},
    ),
    (valued("Q", 1800, 0), "--column Q=heater", ['--column "Q=heater[W]"'], {"heater": [1.8, 0]}),
    (
        valued("pressure", 1012, 999),
        "",
        ['--column "pressure=pressure[mbar]"'],
        {"pressure": [101.2, 99.9]},
    ),
    (valued("feed", 60, 66), "", ['--column "feed=feed[mol/h]"'], {"feed": [1, 1.1]}),
    (valued("side1", 12.5, 0), "", ['--column "side1=side1[%]"'], {"side1": [0.125, 0]}),
    (valued("level", 0.6, 0.5), "", ['--column "level=level[fraction]"'], {"level": [60, 50]}),
    (valued("level", 0.6, 0.5), "", ['--column "level=level[%]"'], {"level": [0.6, 0.5]}),
    (valued("T02", 74, -555), "", ["--missing=-555"], {"T02": [74, None]}),
    (valued("T02", 74, -555), "", ["--impossible missing"], {"T02": [74, None]}),
    (valued("T02", 74, "kaputt"), "", ["--missing 'kaputt'"], {"T02": [74, None]}),
    (valued("T02,Quality", "74,0", "75,0"), "", ["--good-quality -> --good-quality 0"], T02),
    (valued("heater", '"1,500"', 0), "", ["--decimal comma"], {"heater": [1.5, 0]}),
    (valued("heater [W]", "1.800", "1.500"), "", ["--decimal comma"], {"heater": [1.8, 1.5]}),
    ("time;T02\n1.000;74,0\n1.005;75,0", "--start 2026-03-02T07:43:20Z", ["--decimal comma"], T02),
    (valued("heater [W]", '"1,500"', 0), "", ["--decimal point"], {"heater": [1.5, 0]}),
    (valued("T02 [°C]", 74, 75).encode("cp850"), "", ["--encoding -> --encoding cp850"], T02),
    (
        xlsx(A=[["time", "T02"], [A, 1]], B=[["time", "T02"], [A, 74], [B, 75]]),
        "",
        ["--sheet -> --sheet B"],
        T02,
    ),
    (
        valued("Stelle,Wert", "T02,74", "T06,76"),
        "",
        ['--column "Wert=value"'],
        {"T02": [74, None], "T06": [None, 76]},
    ),
    (
        valued("Stelle,Wert", "TI-1,74", "TI-2,76"),
        "",
        [
            '--column "NAME=tag" --column "NAME=value" -> --column Stelle=tag --column Wert=value',
            '--column "NAME=T02" -> --column TI-1=T02',
        ],
        {"T02": [74]},
    ),
]
SAMPLES = [
    (f"time,stream,methanol,ethanol\n{A},D,97.5,2.5\n", "", ["--basis mole"], D),
    (f"{GC}{A},D,mole,,0.8\n", "", ["--scale percent"], {"ethanol": [0.008]}),
    (f"{GC}{A},D,mole,0.975,\n", "--scale percent", ["--scale fraction"], D),
    (f"time,purity_D [%]\n{A},0.5\n", "", ["--impossible keep"], {"methanol": [0.005]}),
    (f"time,methanol [mol%]\n{A},97.5\n", "", ["--stream -> --stream D"], D),
    (
        f"time,Ort,methanol [mol%]\n{A},D,97.5\n",
        "",
        ['--column "NAME=stream" -> --column Ort=stream'],
        D,
    ),
    (
        xlsx(GC=[["date", "time", "purity_D"], [date(2026, 3, 2), 10.5, 97.5]]),
        UTC,
        ["--time-unit clock"],
        D | {"time": ["2026-03-02T10:50:00Z"]},
    ),
    (
        f"No,time,purity_D\n1,{A},97\n# 2,{B},98\n",
        "",
        ['--column "No=label"'],
        {"methanol": [0.97, 0.98]},
    ),
    ("stream,methanol [mol%]\nD,97.5\n", "", [f"--drawn -> --drawn {A}"], D),
    (f"Injection Date,purity_D\n{A},97.5\n", "", ['--column "Injection Date=time"'], D),
    (f"time,purity_D\n{B},97.5\n", f"--drawn {A}", ['--column "time="'], D),
    (f"{GC[:-1]},MeOH\n{A},D,mole,97.5,2.5,9\n", "", ['--column "MeOH="'], D),
    (
        f"{GC[:-1]},methanol,ethanol\n{A},D,mole,96.1,2.4,97.5,2.4\n",
        "",
        ['--column "#6=methanol" -> --column "#6=methanol" --column "#7=ethanol"'],
        D,
    ),
    (
        GC + "".join(f"2025-10-{t},D,mole,0.975,\n" for t in ("25 14:00", "26 02:30", "27 14:00")),
        "--timezone Europe/Oslo",
        ["--repeated-hour first"],
        {"time": ["2025-10-25T12:00:00Z", "2025-10-26T00:30:00Z", "2025-10-27T13:00:00Z"]},
    ),
    (chemstation("D 0900", ("FID1 A", AREAS)), "", [f"--drawn -> --drawn {A}"], D),
    (
        chemstation(
            "vial 7", ("FID1 A", [("?", 39), AREAS[1], ("acetone", 500)]), ("TCD2 B", AREAS[:1])
        ),
        f"--drawn {A}",
        [
            "--sheet -> --sheet 'FID1 A'",
            "--stream -> --stream D",
            '--column "acetone="',
            '--column "peak at 1.500=methanol"',
        ],
        D,
    ),
    (
        f"time,stream,CH3OH area,ethanol area,propanol area\n{A},D,39,2,0\n",
        "",
        ['--column "CH3OH area=methanol" -> --column "CH3OH area=methanol"'],
        D,
    ),
]
CASES = [("history", *case) for case in RUNS] + [("samples", *case) for case in SAMPLES]


@pytest.mark.parametrize(
    ("kind", "content", "options", "advice", "expected"), CASES, ids=[c[3][0] for c in CASES]
)
def test_following_the_advice_stores_the_right_values(
    kaibel, tmp_path, kind, content, options, advice, expected
):
    saved(tmp_path / "file", content)
    for step in advice:
        shown, _, typed = step.partition(" -> ")
        with pytest.raises(InputError, match=re.escape(shown)):
            kaibel(f"{kind} import file {options}")
        options += f" {typed or shown}"
    kaibel(f"{kind} import file {options}")
    found = exported(kaibel, tmp_path, kind)
    assert {name: found[name] for name in expected} == expected


def test_a_dry_run_shows_what_is_understood_and_stores_nothing(kaibel, tmp_path):
    saved(tmp_path / "file", valued("T02 (F),Valve", "165.2,1", "9.9E+37,1"))
    said = kaibel("history import file --dry-run --data new")
    assert re.search(r"T02 \(F\) +T02 +F to °C +74 +74 +1 +1\n", said)
    assert "2026-03-02T08:00:00+00:00 to 2026-03-02T08:00:05+00:00, 2 rows" in said
    assert ("Left out  Valve" in said, "2 rows would be added" in said) == (True, True)
    saved(tmp_path / "gc", f"{GC}{A},D,mole,97.5,\n")
    assert "D  methanol 0.9750" in kaibel("samples import gc --dry-run --data new")
    assert not (tmp_path / "new").exists()
    kaibel("history import file")
    assert "0 rows would be added" in kaibel("history import file --dry-run")


def test_the_note_on_a_long_table_says_how_to_fill_its_rows(kaibel, tmp_path):
    saved(tmp_path / "file", valued("tag,value", "T02,74", "T06,76") + "2026-03-02T08:01Z,T06,77")
    assert "--hold SECONDS" in kaibel("history import file --dry-run")
    kaibel("history import file --hold 30")
    assert exported(kaibel, tmp_path, "history")["T02"] == [74, 74, None]


@pytest.mark.parametrize(
    ("kind", "content", "expected"),
    [("history", timed(A[:-1], B[:-1]), T02), ("samples", f"{GC}{A[:-1]},D,mole,97.5,\n", D)],
)
def test_a_wrong_import_is_withdrawn_by_the_command_that_it_prints(
    kaibel, tmp_path, kind, content, expected
):
    saved(tmp_path / "file", content)
    said = kaibel(f"{kind} import file --timezone +05:00")
    kaibel(said.split("wrong: kaibel ")[1] + " --reason 'the wrong zone'")
    kaibel(f"{kind} import file {UTC}")
    found = exported(kaibel, tmp_path, kind)
    if kind == "samples":
        assert found["status"] == ["withdrawn", "stored"]
        assert kaibel("samples imports").count(" file\n") == 2
    assert {name: found[name][-len(cells) :] for name, cells in expected.items()} == expected
    assert "the wrong zone" in exported(kaibel, tmp_path, "history", "--events")["message"]


def test_options_that_worked_are_saved_and_used_again(kaibel, tmp_path):
    saved(tmp_path / "monday", "Zeit;TI-1\n08:00;347,15\n")
    saved(tmp_path / "tuesday", "Zeit;TI-1\n08:00;348,15\n")
    options = f"--column Zeit=time --column TI-1=T02 {UTC} --date 2026-03-02 --save-layout logger"
    with pytest.raises(InputError, match="--temperature-unit K"):
        kaibel(f"history import monday {options}")
    with pytest.raises(InputError, match="there is no layout logger"):
        kaibel("history import tuesday --layout logger")
    assert "--layout logger" in kaibel(f"history import monday {options} --temperature-unit K")
    with pytest.raises(InputError, match="--date"):
        kaibel("history import tuesday --layout logger")
    kaibel("history import tuesday --layout logger --date 2026-03-03")
    assert exported(kaibel, tmp_path, "history")["T02"] == [74, 75]

    saved(tmp_path / "gc", f"time,Ort,methanol\n{A},D,97.5\n")
    kaibel("samples import gc --basis mole --column Ort=stream --save-layout gc --dry-run")
    assert "Added 1 samples" in kaibel("samples import gc --layout gc")
    with pytest.raises(InputError, match="a layout's name"):
        kaibel("samples import gc --layout gc --save-layout ../gc")
    saved(tmp_path / "data/layouts/gc.toml", "basis = 'volume'")
    with pytest.raises(InputError, match=r"gc.toml: basis"):
        kaibel("samples import gc --layout gc")


def test_an_export_has_the_display_units_and_imports_as_the_same_rows(kaibel, tmp_path):
    display = '[display]\ntemperature = "K"\npower = "W"\nflow = "L/h"\n'
    own = '[computed.TDI-101]\nexpression = "T06 - T02"\nunit = "K"\n'
    saved(tmp_path / "rig.toml", shipped_rig_text() + display + own)
    saved(tmp_path / "file", valued("T02,heater,feed,TDI-101", "74,1.8,0.628,2", "75,,1,3"))
    kaibel("history import file")
    assert exported(kaibel, tmp_path, "history", "--units stored")["heater"] == [1.8, None]
    found = exported(kaibel, tmp_path, "history")
    assert found["T02 [K]"] + found["heater [W]"] + found["TDI-101"] == [
        347.15,
        348.15,
        1800,
        None,
        2,
        3,
    ]
    assert found["feed [L/h]"][0] == pytest.approx(2.5, rel=1e-3)
    assert "Added 0 rows" in kaibel("history import out.csv")
