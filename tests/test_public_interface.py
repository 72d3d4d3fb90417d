"""The packages' exports, the reference page, and the names that docs and examples use."""

import ast
import re
import subprocess
import sys
import textwrap
from importlib import import_module
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PACKAGES = [
    f"kaibel.{name}"
    for name in (
        "plant",
        "drivers",
        "estimator",
        "control",
        "history",
        "design",
        "sim",
        "client",
        "experiments",
        "testing",
    )
]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
NUMERICAL = {"casadi", "chemicals", "numpy", "pandas", "plotly", "pyarrow", "scipy", "thermo"}
SERVERS = {"asyncua", "fastapi", "pymodbus", "uvicorn"}
DATABASE = {"alembic", "sqlalchemy"}
HEAVY = NUMERICAL | SERVERS | DATABASE | {"httpx", "pydantic"}


def _reference():
    page = (ROOT / "docs" / "reference" / "python-reference.md").read_text(encoding="utf-8")
    _, *parts = re.split(r"^## `(.*)`$", page, flags=re.MULTILINE)
    return {
        module: re.findall(r"`(\w+)`", "".join(re.findall(r"^\|[^|]*", text, re.MULTILINE)))
        for module, text in zip(parts[::2], parts[1::2], strict=True)
    }


REFERENCE = _reference()
PUBLIC = {*REFERENCE, *(f"{module}.{n}" for module, names in REFERENCE.items() for n in names)}


def test_the_reference_page_lists_exactly_what_each_package_exports():
    assert set(PACKAGES) <= set(REFERENCE)
    for name, listed in REFERENCE.items():
        module = import_module(name)
        assert all(callable(getattr(module, export)) for export in listed)
        assert set(listed) <= set(dir(module))
        if name in PACKAGES:
            assert sorted(listed) == sorted(module.__all__)


def imported_by(code):
    for node in ast.walk(ast.parse(textwrap.dedent(code))):
        if isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)


def test_docs_and_examples_use_only_public_names():
    used = set()
    for path in (ROOT / "examples").rglob("*.py"):
        used |= {(path.name, name) for name in imported_by(path.read_text(encoding="utf-8"))}
    for path in PAGES:
        text = path.read_text(encoding="utf-8")
        for code in re.findall(r"```python\n(.*?)```", text, re.DOTALL):
            used |= {(path.name, name) for name in imported_by(code)}
        used |= {(path.name, name) for name in re.findall(r"`(kaibel(?:\.\w+)+)", text)}
    ours = {(place, name) for place, name in used if name.startswith("kaibel.")}
    assert len(ours) > 20
    assert {(place, name) for place, name in ours if name not in PUBLIC} == set()


def libraries_after(code):
    command = [sys.executable, "-W", "error", "-c", f"{code}\nimport sys; print(*sys.modules)"]
    done = subprocess.run(command, capture_output=True, text=True, cwd=ROOT)
    assert done.returncode == 0, done.stderr
    return set(done.stdout.split())


def test_importing_the_packages_loads_no_heavy_library():
    assert libraries_after(f"import {', '.join(PACKAGES)}, kaibel.cli") & HEAVY == set()


@pytest.mark.parametrize(
    ("code", "unneeded"),
    [
        (
            "from kaibel.plant import load_rig; from kaibel.drivers import Driver",
            HEAVY - {"pydantic"},
        ),
        (
            "from kaibel.estimator import Estimator; from kaibel.sim import SimulatedRig",
            SERVERS | DATABASE | {"pandas", "plotly", "pyarrow", "thermo"},
        ),
        ("from kaibel.client import Client", SERVERS | DATABASE | {"casadi", "plotly", "thermo"}),
    ],
    ids=["rig", "model", "client"],
)
def test_a_name_loads_only_the_libraries_that_it_needs(code, unneeded):
    assert libraries_after(code) & unneeded == set()
