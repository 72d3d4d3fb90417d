"""`kaibel sim`."""

from typing import Annotated

import typer

from kaibel.cli.common.options import RigArgument
from kaibel.cli.common.signals import stop_requests
from kaibel.plant.errors import InputError

_TICK_S = 0.25


def sim(
    rig: RigArgument,
    cold: Annotated[
        bool,
        typer.Option(
            "--cold", help="Start with a cold, dry column instead of at the operating point."
        ),
    ] = False,
    allow_remote: Annotated[
        bool,
        typer.Option("--allow-remote", help="Serve addresses that other computers can reach."),
    ] = False,
    behaviour: Annotated[
        list[str] | None,
        typer.Option(
            metavar="[DEVICE:]NAME[=VALUE]",
            help="Imitate a device behaviour, such as echo or read_limit=8. Repeat it for more.",
        ),
    ] = None,
) -> None:
    """Serve a simulated rig at the rig file's own addresses."""
    from threadpoolctl import threadpool_limits

    from kaibel.plant.clock import SystemClock
    from kaibel.plant.rig import load_rig
    from kaibel.sim.rig import SimulatedRig
    from kaibel.sim.servers import serve

    loaded = load_rig(rig)
    if not loaded.devices:
        raise InputError(f"{rig}: devices: there is no I/O map; `kaibel init` writes one")
    simulated = SimulatedRig(loaded, SystemClock(), cold=cold)
    with (
        stop_requests() as stop,
        threadpool_limits(1),
        serve(loaded, simulated, allow_remote=allow_remote, behaviours=behaviour or ()),
    ):
        for name, device in loaded.devices.items():
            print(f"Simulating {name} at {device.endpoint}")
        if behaviour:
            print(f"Behaviours: {' '.join(behaviour)}")
        print("Press Ctrl-C to stop.")
        while not stop.wait(_TICK_S):
            simulated.outputs()  # keeps the simulation up with the clock while nobody polls it
