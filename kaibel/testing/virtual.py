"""The whole service on the virtual clock, driven through the same client as a real column."""

from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from kaibel.api.access.authentication import Authenticator
from kaibel.api.access.hashing import new_token
from kaibel.api.context import Context
from kaibel.api.server import Listener, serve_http
from kaibel.client.client import Client
from kaibel.client.column import Column
from kaibel.client.connection import Connection
from kaibel.experiments.runtime.service import running_plans
from kaibel.plant.clock import VirtualClock
from kaibel.plant.rig import Rig, load_rig
from kaibel.sim.column.physics import Physics
from kaibel.sim.driver import InProcessDriver
from kaibel.sim.rig import SimulatedRig
from kaibel.supervisor.actors import Actor
from kaibel.supervisor.commands.warm_start import warm_start_commands
from kaibel.supervisor.service import Service, supervise
from kaibel.supervisor.supervisor import Supervisor
from kaibel.testing.isolation import isolate

TESTER = Actor("test", "engineer")

_MAX_BACKLOG = 10_000


class _SteppedConnection(Connection):
    def __init__(self, url: str, token: str, service: Service, simulated: SimulatedRig) -> None:
        super().__init__(url, token, None)
        self._service, self._simulated = service, simulated

    def idle(self, seconds: float) -> None:
        service = self._service
        for _ in range(max(round(seconds / service.rig.control.scan_s), 1)):
            service.pacer.request_scan()
            self._simulated.check_physics()
            if service.supervisor.snapshot.history.backlog > _MAX_BACKLOG:
                self.catch_up()

    def catch_up(self) -> None:
        self._service.writer.flush()


class VirtualColumn(Client):
    """A `Client` whose waits take no time. `simulated` has the truth, the upsets and the faults."""

    def __init__(
        self, connection: Connection, simulated: SimulatedRig, supervisor: Supervisor
    ) -> None:
        Column.__init__(self, connection)
        self.simulated, self.supervisor = simulated, supervisor


@contextmanager
def virtual_column(
    rig: Rig | None = None,
    *,
    plant: Rig | None = None,
    seed: int | None = None,
    cold: bool = False,
    physics: Physics | None = None,
) -> Iterator[VirtualColumn]:
    """It starts on spec with every loop in auto, or `cold`. No real device is ever touched.

    `plant` is the rig as it really is, where that differs from the `rig` the supervisor is told.
    `physics` is a column model of your own, which starts as it is: it is taken over only if hot.
    """
    rig, clock, token = isolate(rig or load_rig()), VirtualClock(), new_token()
    simulated = SimulatedRig(plant or rig, clock, cold=cold, seed=seed, physics=physics)
    warm_start = warm_start_commands(rig, simulated.outputs()) if simulated.starts_running else []
    first = [(each, TESTER) for each in warm_start]
    with ExitStack() as stack:
        enter = stack.enter_context
        directory = Path(enter(TemporaryDirectory(prefix="kaibel-virtual-")))
        driver = InProcessDriver(simulated)
        service = enter(
            supervise(
                rig, clock, directory, connect=lambda *_: driver, first_commands=first, stepped=True
            )
        )
        runner = enter(running_plans(service, simulated))
        authenticator = enter(Authenticator(directory, clock, {token: TESTER}))
        listener = enter(closing(Listener(rig, "127.0.0.1", 0)))
        enter(serve_http(Context(service, authenticator, runner=runner), listener))
        connection = _SteppedConnection(listener.url, token, service, simulated)
        yield enter(VirtualColumn(connection, simulated, service.supervisor))
