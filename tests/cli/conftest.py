import sys
from subprocess import CompletedProcess

import pytest

from kaibel.cli import main


@pytest.fixture
def run_main(monkeypatch, capsys):
    """Runs the command in this process, which saves the two seconds that its imports take."""

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["kaibel", *map(str, arguments)])
        monkeypatch.setattr(sys, "excepthook", sys.excepthook)  # Typer replaces it
        monkeypatch.setattr("kaibel.cli.common.serving.start_log", lambda: None)
        with pytest.raises(SystemExit) as ended:
            main()
        return CompletedProcess(arguments, ended.value.code, *capsys.readouterr())

    return run
