import json
import sys

import pytest
from typer.main import get_command

from kaibel.cli import app, main
from kaibel.plant.errors import InputError

LAB_FILE = "Versuch 7\nZeit;TI-1;Ventil\n02/03/2026 09:00:00;347,4;1\n02/03/2026 09:00:05;;1\n"
LAB_OPTIONS = "--column Zeit=time --column TI-1=T02 --temperature-unit k --date-order dmy"


@pytest.fixture(scope="module")
def command():
    return get_command(app)


@pytest.fixture
def history(command, tmp_path, monkeypatch, capsys):
    """Runs `kaibel history ...` beside a data directory that holds one imported file."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("KAIBEL_DATABASE_URL", raising=False)
    (tmp_path / "lab.csv").write_text(LAB_FILE)

    def run(line):
        command.main(["history", *line.split()], standalone_mode=False)
        return capsys.readouterr().out

    said = run(f"import lab.csv {LAB_OPTIONS} --timezone Europe/Oslo")
    assert "Added 2 rows" in said
    assert "Ventil" in said
    return run


def test_an_import_shows_in_info_and_comes_back_as_an_export(history, tmp_path):
    facts = json.loads(history("info --json"))
    assert facts["first"] == "2026-03-02T08:00:00+00:00"
    assert facts["runs"][0]["source"] == "lab.csv"
    assert "imported lab.csv" in history("info --data data")
    history("export -o out.csv --start 2026-03-02T09:00:00+01:00 --tag T02")
    assert "08:00:00.000000+00:00,74.25\n" in (tmp_path / "out.csv").read_text()
    assert "Added 0 rows" in history("import out.csv")
    history("export -o out.parquet")
    assert (tmp_path / "out.parquet").read_bytes().endswith(b"PAR1")
    history("export -o out.csv --events --overwrite")
    assert "time,kind,action" in (tmp_path / "out.csv").read_text(encoding="utf-8")


def test_a_backup_restores_into_a_new_directory(history):
    history("backup copy.sqlite")
    history("restore copy.sqlite --data restored")
    old, new = (json.loads(history(f"info --json --data {name}")) for name in ("data", "restored"))
    assert (new["last"], new["runs"]) == (old["last"], old["runs"])


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("info --data elsewhere", "no history here"),
        ("export -o lab.csv", "--overwrite"),
        ("export -o out.xlsx", "must end in .csv or .parquet"),
        ("export -o out.csv --start yesterday", "--start yesterday"),
        ("export -o out.csv --start 2030-01-01", "nothing was recorded"),
        ("export -o out.csv --tag T99", "no tag 'T99'"),
        ("backup lab.csv", "--overwrite"),
        ("import lab.csv --column Zeit", "NAME=TAG"),
    ],
)
def test_a_mistake_is_explained_and_changes_no_file(history, tmp_path, line, message):
    with pytest.raises(InputError, match=message):
        history(line)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["data", "lab.csv"]
    assert (tmp_path / "lab.csv").read_text() == LAB_FILE


def test_an_ambiguous_file_exits_2_names_the_option_and_stores_nothing(
    history, tmp_path, monkeypatch, capsys
):
    line = f"kaibel history import lab.csv {LAB_OPTIONS} --data new"
    monkeypatch.setattr(sys, "argv", line.split())
    with pytest.raises(SystemExit) as stopped:
        main()
    assert stopped.value.code == 2
    said = capsys.readouterr().err
    assert said.splitlines()[-1].startswith("error: lab.csv, line 3: ")
    assert "--timezone" in said
    assert not (tmp_path / "new").exists()
