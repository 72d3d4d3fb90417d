"""The tree explains itself, and docs/architecture.md agrees with it."""

import ast
import re
from pathlib import Path

ROOT = Path(__file__).parents[1]
PAGE = (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8")


def test_each_folder_says_what_belongs_there_and_is_on_the_architecture_page():
    for path in (ROOT / "kaibel").glob("*/**/__init__.py"):
        assert ast.get_docstring(ast.parse(path.read_text(encoding="utf-8"))), path
        assert re.search(rf"`(\S+/)?{path.parent.name}/?`", PAGE), path


def test_the_files_that_the_architecture_page_names_exist():
    names = re.findall(r"`([\w/]+/(?:\w+\.py)?)`", PAGE)
    assert len(names) > 20
    for name in names:
        pattern = name.rstrip("/")
        assert (ROOT / pattern).exists() or any((ROOT / "kaibel").rglob(pattern)), name
