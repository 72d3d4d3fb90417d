"""`kaibel run`."""

import sys
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from kaibel.cli.common.options import RigArgument
from kaibel.cli.common.signals import stop_requests
from kaibel.plant.errors import InputError

if TYPE_CHECKING:
    from kaibel.supervisor.snapshot import Snapshot

LINK_FILE = "sign-in-link.txt"


def run(
    rig: RigArgument,
    port: Annotated[
        int | None,
        typer.Option(
            min=0,
            max=65535,
            help="The port of the console and the API. With 0, a free port is chosen.",
            show_default="the rig file's",
        ),
    ] = None,
    host: Annotated[
        str | None, typer.Option(help="The address to listen on.", show_default="the rig file's")
    ] = None,
) -> None:
    """Supervise the rig, and serve its console and API.

    Every output is set to its safe value at the start and at the end.
    """
    from kaibel.api.access.accounts import AccountsFile
    from kaibel.api.access.authentication import Authenticator
    from kaibel.api.access.hashing import new_token
    from kaibel.api.context import Context
    from kaibel.api.server import Listener, serve_http
    from kaibel.cli.common import serving
    from kaibel.experiments.runtime.service import running_plans
    from kaibel.plant.clock import SystemClock
    from kaibel.plant.protections import lost_protections
    from kaibel.plant.rig import load_rig
    from kaibel.supervisor.actors import Actor
    from kaibel.supervisor.instance_lock import instance_lock
    from kaibel.supervisor.service import supervise

    serving.start_log()
    loaded, clock, tokens = load_rig(rig), SystemClock(), serving.environment_token()
    directory = loaded.path(loaded.storage.directory)
    if (directory / serving.DEMO_MARK).exists():
        raise InputError(f"{directory}: holds a demo's history; give the rig another directory")
    with instance_lock(
        loaded, directory
    ):  # or a second start would only report that its port is taken
        accounts = AccountsFile(directory).current()
        (directory / LINK_FILE).unlink(missing_ok=True)  # a crash leaves a dead one behind
    owner_token = None
    if not tokens and not any(user.role == "engineer" for user in accounts.users.values()):
        owner_token = new_token()
        tokens[owner_token] = Actor("owner", "engineer")

    with ExitStack() as stack:
        enter = stack.enter_context
        port = loaded.server.port if port is None else port
        listener = enter(closing(Listener(loaded, host or loaded.server.host, port)))
        if not (listener.is_loopback or listener.tls):
            danger = "without TLS, passwords and tokens can be read on the network"
            print(f"warning: {danger}", file=sys.stderr)
        stop = enter(stop_requests())
        authenticator = enter(Authenticator(directory, clock, tokens))
        tag_server = None
        if place := loaded.server.opcua:
            from kaibel.api.opcua.server import TagServer

            tag_server = enter(closing(TagServer(loaded, place, directory, authenticator)))
        service = enter(supervise(loaded, clock))
        runner = enter(running_plans(service))
        servers = [enter(tag_server.serving(service))] if tag_server else []
        servers.append(enter(serve_http(Context(service, authenticator, runner=runner), listener)))
        print(f"Supervising {loaded.name}. Outputs are set to off, and loops are in manual.")
        for loss in lost_protections(loaded).values():
            print(f"warning: {loss}")
        _report_trouble(service.supervisor.snapshot)
        print(f"Console and API: {listener.url}")
        if tag_server:
            print(
                f"OPC UA: {tag_server.url} (its certificate's SHA-256 is {tag_server.fingerprint})"
            )
        if owner_token:
            enter(_owner_link(serving.sign_in_link(listener.url, owner_token), directory, rig))
        print("Press Ctrl-C to switch the outputs off and stop.")
        serving.run_until_stopped(service, servers, stop)


def _report_trouble(snapshot: "Snapshot") -> None:
    for name, link in snapshot.links.items():
        if not link.up:
            print(f"No link to {name}, so nothing on it is confirmed: {link.reason}")
        if unverified := [doubt.tag for doubt in link.doubts if doubt.kind == "unverified"]:
            print(f"Unverified, since {name} does not read them back: {', '.join(unverified)}")
    for interlock in snapshot.interlocks:
        if trip := interlock.trip:
            print(f"Tripped since {trip.time.astimezone():%Y-%m-%d %H:%M %z}: {trip.message}")


@contextmanager
def _owner_link(link: str, directory: Path, rig: str) -> Iterator[None]:
    """The link is printed only to a terminal, since any other output may be a log."""
    from kaibel.api.access.private_files import write_private

    path = directory / LINK_FILE
    place = link if sys.stdout.isatty() else f"the link in {path}"
    print(f"There is no engineer yet. Until this run ends, sign in with {place}")
    print(f'Add one with: kaibel user add NAME --role engineer --rig "{rig}"')
    write_private(path, link)
    try:
        yield
    finally:
        path.unlink(missing_ok=True)
