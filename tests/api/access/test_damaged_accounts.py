"""A damaged account lets nobody in, and costs no other account."""

import json
from pathlib import Path
from tempfile import TemporaryDirectory

import pytest
from hypothesis import given, settings

from kaibel.api.access.accounts import Accounts, AccountsFile
from kaibel.plant.errors import InputError
from tests.damage import FIRST_RELEASE, damages

OLD = FIRST_RELEASE.read("access.json")
STORED = Accounts.model_validate_json(OLD).by_actor()


@pytest.fixture(scope="module")
def new(tmp_path_factory):
    FIRST_RELEASE.extract("access.json", directory := tmp_path_factory.mktemp("accounts"))
    with AccountsFile(directory).changing():
        pass
    return (directory / "access.json").read_bytes()


@settings(max_examples=150)
@given(damages(most_bytes=40))
def test_any_damage_gives_no_account_that_was_not_stored(new, damage):
    with TemporaryDirectory() as name:
        (Path(name) / "access.json").write_bytes(content := damage.done_to(new))
        try:
            file = AccountsFile(Path(name))
        except InputError:
            assert damage.kind == "cut" or b'"format": 1,' not in content
            return
        found = file.current().by_actor()
        assert all(STORED[name] == account for name, account in found.items())
        assert len(found) >= {"cut": 0, "flip": 2, "insert": 2}.get(damage.kind, 1)
        if found != STORED:
            assert "damaged" in file.trouble
            assert [path.read_bytes() for path in Path(name).glob("*.damaged")] == [content]


@pytest.mark.parametrize("damaged", [b'"operatos"', b'"operator\0', b"\xff\xfe"])
def test_a_change_repairs_a_damaged_file_of_the_first_release(tmp_path, damaged):
    (tmp_path / "access.json").write_bytes(OLD.replace(b'"operator"', damaged))
    file = AccountsFile(tmp_path)
    assert (file.current().by_actor().keys(), bool(file.trouble)) == (
        {"night", "token:logger"},
        True,
    )
    with file.changing() as accounts:
        del accounts.tokens["logger"]
    assert (list(file.current().by_actor()), file.trouble) == (["night"], "")


def test_an_account_that_was_moved_out_of_its_list_is_refused(tmp_path):
    stored = json.loads(OLD)
    stored["disabled"] = {"day": stored["users"].pop("day")}
    (tmp_path / "access.json").write_text(json.dumps(stored))
    assert list(AccountsFile(tmp_path).current().users) == ["night"]


def test_a_name_beyond_ascii_is_recovered(tmp_path):
    (tmp_path / "access.json").write_bytes(OLD.replace(b'"day"', rb'"bj\u00f8rn"')[:-9])
    assert list(AccountsFile(tmp_path).current().users) == ["night", "bjørn"]
