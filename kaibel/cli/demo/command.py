"""`kaibel demo`."""

import os
import sys
import threading
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Annotated

import typer

from kaibel.cli.common.options import RigOption
from kaibel.cli.common.signals import stop_requests
from kaibel.plant.errors import InputError

_HOST, _USUAL_PORT = "127.0.0.1", 8000


def demo(
    port: Annotated[
        int | None,
        typer.Option(
            min=0,
            max=65535,
            help="The port of the console and the API.",
            show_default=f"{_USUAL_PORT}, or else a free one",
        ),
    ] = None,
    speed: Annotated[
        float,
        typer.Option(help="The simulation speed as a multiple of real time, from 0.5 to 1000."),
    ] = 1.0,
    data: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR", help="Keep the history in this directory.", show_default="not kept"
        ),
    ] = None,
    no_browser: Annotated[
        bool,
        typer.Option("--no-browser", help="Print the sign-in link, and do not open a browser."),
    ] = False,
    rig: RigOption = None,
) -> None:
    """Run a simulated column and open its console. No real device is used."""
    from tempfile import TemporaryDirectory

    from kaibel.api.access.authentication import Authenticator
    from kaibel.api.access.hashing import new_token
    from kaibel.api.context import Context
    from kaibel.api.server import Listener, PortBusyError, serve_http
    from kaibel.api.simulation import MAX_SPEED, MIN_SPEED
    from kaibel.cli.common import serving
    from kaibel.cli.demo.plant import DEMO, demo_plant, isolated
    from kaibel.experiments.runtime.service import running_plans
    from kaibel.plant.clock import SystemClock
    from kaibel.plant.rig import load_rig

    if not MIN_SPEED <= speed <= MAX_SPEED:
        raise InputError(f"--speed must be from {MIN_SPEED:g} to {MAX_SPEED:g}, not {speed:g}")
    serving.start_log()
    loaded, token = isolated(load_rig(rig)), new_token()
    tokens = serving.environment_token() | {token: DEMO}
    try:
        listener = Listener(loaded, _HOST, _USUAL_PORT if port is None else port)
    except PortBusyError:
        if port is not None:
            raise
        listener = Listener(loaded, _HOST, 0)

    with closing(listener), stop_requests() as stop, ExitStack() as stack:
        enter = stack.enter_context
        directory = data or Path(enter(TemporaryDirectory(prefix="kaibel-demo-")))
        service, simulation = enter(demo_plant(loaded, directory, speed))
        runner = enter(running_plans(service, simulation.simulated))
        authenticator = enter(Authenticator(directory, SystemClock(), tokens))
        server = enter(serve_http(Context(service, authenticator, simulation, runner), listener))
        link = serving.sign_in_link(listener.url, token)
        print(f"Simulating {loaded.name} at {speed:g} times real time. This link signs you in:")
        print(f"\n  {link}\n")
        print("Press Ctrl-C to stop.")
        if not no_browser:
            _open_browser(link)
        serving.run_until_stopped(service, [server], stop)


def _open_browser(link: str) -> None:
    import webbrowser

    # Without a desktop, a text browser would take the terminal over.
    if sys.platform != "linux" or os.environ.keys() & {"DISPLAY", "WAYLAND_DISPLAY", "BROWSER"}:
        threading.Thread(target=webbrowser.open, args=(link,), daemon=True).start()
