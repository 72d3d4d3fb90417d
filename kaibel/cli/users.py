"""`kaibel user` and `kaibel token`. A running service follows their changes at once."""

import json
import os
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from kaibel.cli.common.options import JsonOption, rig_or_default
from kaibel.plant.errors import InputError
from kaibel.supervisor.actors import Role

if TYPE_CHECKING:
    from kaibel.api.access.accounts import Accounts, AccountsFile, Token, User
    from kaibel.api.access.hashing import PasswordHash

user_app = typer.Typer(help="Manage the people who may sign in.", no_args_is_help=True)
token_app = typer.Typer(help="Manage the tokens that programs use.", no_args_is_help=True)

Name = Annotated[str, typer.Argument(metavar="NAME", help="The name of the user or token.")]
RoleOption = Annotated[
    Role,
    typer.Option(help="A viewer can read, an operator can also command, and an engineer can tune."),
]
RigOption = Annotated[
    str | None,
    typer.Option("--rig", metavar="RIG", help="The rig file.", show_default="./rig.toml"),
]
DataOption = Annotated[
    Path | None,
    typer.Option(
        "--data",
        metavar="DIR",
        help="Use this data directory, such as a demo's, instead of the rig's.",
    ),
]


@user_app.command("add")
def add_user(name: Name, role: RoleOption, rig: RigOption = None, data: DataOption = None) -> None:
    """Add a user. The password is asked for, or read from standard input."""
    from kaibel.api.access.accounts import User, new_name

    file = _accounts(rig, data)
    new_name(name, file.current().users)  # before a password is typed in vain
    user = User(role=role, password=_new_password(), created=datetime.now(UTC))
    with _changing(rig, data) as accounts:
        name = new_name(name, accounts.users)
        accounts.users[name] = user
    print(f"Added {name}, as {role}, to {file.path}")


@user_app.command("password")
def set_password(name: Name, rig: RigOption = None, data: DataOption = None) -> None:
    """Give a user a new password, which ends their sessions."""
    file = _accounts(rig, data)
    _known(name, file.current().users, "user")
    password = _new_password()
    with _changing(rig, data) as accounts:
        accounts.users[_known(name, accounts.users, "user")].password = password
    print(f"{name} has a new password, and is signed out everywhere")


@user_app.command("role")
def set_role(
    name: Name,
    role: Annotated[Role, typer.Argument()],
    rig: RigOption = None,
    data: DataOption = None,
) -> None:
    """Change a user's role."""
    with _changing(rig, data) as accounts:
        accounts.users[_known(name, accounts.users, "user")].role = role
    print(f"{name} now has the role of {role}")


@user_app.command("remove")
def remove_user(name: Name, rig: RigOption = None, data: DataOption = None) -> None:
    """Remove a user, which ends their sessions. The audit trail keeps their name."""
    with _changing(rig, data) as accounts:
        del accounts.users[_known(name, accounts.users, "user")]
    print(f"Removed {name}")


@user_app.command("list")
def list_users(rig: RigOption = None, data: DataOption = None, as_json: JsonOption = False) -> None:
    """List the users."""
    _show(_accounts(rig, data).current().users, "users", as_json)


@token_app.command("create")
def create_token(
    name: Name, role: RoleOption, rig: RigOption = None, data: DataOption = None
) -> None:
    """Create a token and print it on standard output. It cannot be shown again."""
    from kaibel.api.access.accounts import Token, new_name
    from kaibel.api.access.hashing import new_token, token_digest

    token = new_token()
    with _changing(rig, data) as accounts:
        stored = Token(role=role, sha256=token_digest(token), created=datetime.now(UTC))
        accounts.tokens[new_name(name, accounts.tokens)] = stored
    print(token)
    print("Keep it now: only its hash is stored.", file=sys.stderr)


@token_app.command("revoke")
def revoke_token(name: Name, rig: RigOption = None, data: DataOption = None) -> None:
    """Revoke a token, by the name that it was given."""
    with _changing(rig, data) as accounts:
        del accounts.tokens[_known(name, accounts.tokens, "token")]
    print(f"Revoked {name}")


@token_app.command("list")
def list_tokens(
    rig: RigOption = None, data: DataOption = None, as_json: JsonOption = False
) -> None:
    """List the tokens' names."""
    _show(_accounts(rig, data).current().tokens, "tokens", as_json)


def _accounts(rig: str | None, data: Path | None) -> "AccountsFile":
    from kaibel.api.access.accounts import AccountsFile
    from kaibel.plant.rig import load_rig

    if data:
        return AccountsFile(data)
    # Not the shipped rig by default: its users would be of no use to the rig that was meant.
    if rig is None and not Path("rig.toml").exists():
        raise InputError("there is no rig.toml here; say which rig with --rig RIG")
    loaded = load_rig(rig or "rig.toml")
    return AccountsFile(loaded.path(loaded.storage.directory))


@contextmanager
def _changing(rig: str | None, data: Path | None) -> Iterator["Accounts"]:
    """The change's audit record waits in the data directory until the history is next opened."""
    from kaibel.history.recording.outbox import waiting_events
    from kaibel.history.store import DATABASE_FILE, open_history
    from kaibel.plant.rig import load_rig

    file = _accounts(rig, data)
    with file.changing() as accounts:
        yield accounts
    directory = file.path.parent
    try:
        loaded = load_rig(rig_or_default(rig))
        # A new database file would hide the record if the service uses another database.
        if (directory / DATABASE_FILE).exists() or (
            not data and os.environ.get(loaded.storage.database_url_env, "").strip()
        ):
            open_history(loaded, directory).close()
    except InputError as error:
        print(f"warning: {error}", file=sys.stderr)
    if waiting_events(directory):
        print(f"Its audit record waits in {directory} for the history.", file=sys.stderr)


def _known(name: str, entries: Mapping[str, object], what: str) -> str:
    from kaibel.api.access.accounts import plain_name

    if plain_name(name) not in entries:
        known = ", ".join(entries) or "none"
        raise InputError(f"there is no {what} of that name; there are: {known}")
    return plain_name(name)


def _new_password() -> "PasswordHash":
    """Read a password. It is never an argument, which other users and the shell's history see."""
    from kaibel.api.access.hashing import MAX_PASSWORD, PasswordHash

    if sys.stdin.isatty():
        return PasswordHash.of(typer.prompt("Password", hide_input=True, confirmation_prompt=True))
    try:
        line = sys.stdin.buffer.readline(8 * MAX_PASSWORD).decode("utf-8-sig")
    except UnicodeDecodeError:
        raise InputError("standard input: the password is not UTF-8 text") from None
    return PasswordHash.of(line.rstrip("\r\n"))


def _show(entries: "Mapping[str, User | Token]", what: str, as_json: bool) -> None:
    rows = [(name, entry.role, entry.created) for name, entry in sorted(entries.items())]
    if as_json:
        listed = [{"name": n, "role": role, "created": time.isoformat()} for n, role, time in rows]
        print(json.dumps(listed, indent=2))
        return
    for name, role, created in rows:
        print(f"{name:<24} {role:<9} since {created.astimezone():%Y-%m-%d}")
    if not rows:
        print(f"There are no {what}.")
