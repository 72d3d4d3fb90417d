"""What `kaibel run` and `kaibel demo` share: their tokens, their log, and how they end."""

import atexit
import gc
import logging
import os
import sys
import threading
from collections.abc import Sequence
from logging.handlers import QueueHandler, QueueListener
from queue import SimpleQueue

import typer

from kaibel.plant.errors import InputError
from kaibel.supervisor.actors import Actor
from kaibel.supervisor.service import Service

TOKEN_VARIABLE = "KAIBEL_TOKEN"
DEMO_MARK = "demo.txt"
"""A file by which a data directory is known to hold simulated history."""

_STRONG_TOKEN = 16
_POLL_S = 0.1


def environment_token() -> dict[str, Actor]:
    token = os.environ.get(TOKEN_VARIABLE, "").strip()
    if not token:
        return {}
    if not (token.isascii() and token.isprintable()):
        raise InputError(f"{TOKEN_VARIABLE}: only printable ASCII can be sent in a header")
    if len(token) < _STRONG_TOKEN:
        advice = f"use {_STRONG_TOKEN} random characters or more"
        print(f"warning: {TOKEN_VARIABLE} is short enough to guess; {advice}", file=sys.stderr)
    return {token: Actor(TOKEN_VARIABLE, "engineer")}


def sign_in_link(url: str, token: str) -> str:
    """The token follows the #, which a browser does not send to the server."""
    return f"{url}/#token={token}"


def start_log() -> None:
    """Log from a separate thread: a paused terminal or a full pipe must not delay a trip."""
    lines = SimpleQueue[logging.LogRecord]()
    logging.basicConfig(
        format="%(asctime)s %(message)s",
        datefmt="%Y-%m-%dT%H:%M:%S%z",
        handlers=[QueueHandler(lines)],
    )
    writer = QueueListener(lines, logging.StreamHandler())
    writer.start()
    atexit.register(writer.stop)


def run_until_stopped(
    service: Service, servers: Sequence[threading.Thread], stop: threading.Event
) -> None:
    """Wait for a signal or a failure, then switch the outputs off while the servers still run."""
    # A full collection stops every thread. From here on it skips all that the start has built.
    gc.freeze()
    dead: list[str] = []
    try:
        while not dead and not stop.wait(_POLL_S):
            dead = [server.name for server in servers if not server.is_alive()]
            dead += ["scan"] if service.pacer.ended.is_set() else []
    finally:
        service.pacer.stop()
    for name in dead:
        print(f"error: the {name} has failed, so kaibel has stopped", file=sys.stderr)
    if doubtful := service.pacer.not_confirmed_off:
        warning = f"DANGER: NOT CONFIRMED OFF: {', '.join(doubtful)}. Check the rig by hand now."
        typer.secho(warning, err=True, fg="red", bold=True)
    else:
        print("Stopped. Every output was read back as off.")
    if dead or doubtful:
        raise typer.Exit(1)
