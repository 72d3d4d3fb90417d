"""An old name warns at the user's own line, and names its successor."""

import ast
import inspect
import json
import subprocess
import sys
from pathlib import Path

import pytest

import kaibel
from kaibel._compat.aliases import MODULES
from kaibel.estimator.kalman.adaptive_noise import AdaptiveNoise
from kaibel.experiments.procedures.perform import perform_all
from kaibel.experiments.procedures.step_context import StepContext
from kaibel.testing import Bench

ROOT = Path(kaibel.__file__).parents[1]

# Each line of a user's script, and the new name that its warning must give.
SCRIPT = {
    "import kaibel.history.micros": "kaibel.history.storage.timestamps",
    "assert kaibel.history.micros.SECOND_US == 1_000_000": None,
    "from kaibel.control import refusal": "kaibel.control.errors",
    "from kaibel.control.pi import PI": "kaibel.control.regulatory.pi",
    "kaibel.history.packing.pack": "kaibel.history.storage.compression",
    "importlib.import_module('kaibel.plant.lab')": "kaibel.plant.lab_samples",
    "from kaibel.testing.isolation import cut_off": "kaibel.testing.isolation.isolate",
    "from kaibel.history.files import replacing": "kaibel.history.files.atomic_write.replacing",
    "from kaibel.plant.model import conditions": None,
    "pickle.loads(b'ckaibel.control.leases\\nLease\\n.')": "kaibel.control.regulatory.leases",
    "from kaibel.plant.rig import load_rig": None,
}
RUN = """
import importlib, json, pickle, sys, warnings
with warnings.catch_warnings(record=True) as caught:
    warnings.simplefilter("default")
    exec(compile(sys.argv[1], "script.py", "exec"))
print(json.dumps([(w.category.__name__, w.filename, w.lineno, str(w.message)) for w in caught]))
"""


def test_each_way_of_importing_warns_once_at_the_users_line():
    command = [sys.executable, "-c", RUN, "\n".join(SCRIPT)]
    done = subprocess.run(command, capture_output=True, text=True, cwd=ROOT)
    assert done.returncode == 0, done.stderr
    caught = [(*where, text.split("; use ")[-1]) for *where, text in json.loads(done.stdout)]
    assert caught == [
        ("DeprecationWarning", "script.py", line, new)
        for line, new in enumerate(SCRIPT.values(), start=1)
        if new
    ]


def test_old_methods_attributes_and_keywords_reach_the_new_ones(rig):
    bench = Bench(rig)
    context = StepContext(bench.supervisor, None, None, seed=0)
    with pytest.warns(DeprecationWarning, match="use StepContext.cleaning_up") as caught:
        context.winding_up = True
    assert (context.cleaning_up, caught[0].filename) == (True, __file__)
    with pytest.warns(DeprecationWarning, match="use StepContext.record_event"):
        assert context.say == context.record_event
    with pytest.warns(DeprecationWarning, match="hands of perform_all.*use context") as caught:
        steps = perform_all(hands=context, sequence=[], prefix="")
    assert inspect.getgeneratorlocals(steps)["context"] is context
    assert caught[0].filename == __file__
    with pytest.raises(TypeError, match="surprise"):
        AdaptiveNoise(None).after(None, innovation=1, surprise=1, stated=1)


def test_an_unknown_name_is_still_an_error():
    with pytest.raises(ImportError, match="no_such_name"):
        from kaibel.plant.model import no_such_name  # noqa: F401
    with pytest.raises(ModuleNotFoundError, match=r"kaibel\.plant\.no_such_module"):
        import kaibel.plant.no_such_module  # noqa: F401


def test_the_project_imports_no_old_module():
    """A module warns only the first time, so the other tests could hide such an import."""
    old = {name for name, new in MODULES.items() if not new.startswith(f"{name}.")}
    for folder in ("kaibel", "benchmarks", "examples", "deploy"):
        for path in (ROOT / folder).rglob("*.py"):
            for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
                if isinstance(node, ast.Import):
                    assert not old & {alias.name for alias in node.names}, path
                elif isinstance(node, ast.ImportFrom):
                    names = {f"{node.module}.{alias.name}" for alias in node.names}
                    assert not old & {node.module, *names}, path
