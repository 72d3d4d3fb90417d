"""The real supervisor on a simulated rig, as fast as the processor allows."""

from bisect import insort
from collections.abc import Callable, Iterable
from concurrent.futures import Executor
from operator import itemgetter

from kaibel.drivers.protocol import Driver
from kaibel.estimator.estimator import Estimator
from kaibel.history.records import Recorder
from kaibel.plant.clock import VirtualClock
from kaibel.plant.rig import Rig, load_rig
from kaibel.sim.column.physics import Physics
from kaibel.sim.driver import InProcessDriver
from kaibel.sim.rig import SimulatedRig
from kaibel.supervisor.actors import Actor
from kaibel.supervisor.commands import Command
from kaibel.supervisor.commands.dispatcher import Outcome
from kaibel.supervisor.commands.lab_samples import AddSamples
from kaibel.supervisor.commands.warm_start import warm_start_commands
from kaibel.supervisor.snapshot import Snapshot
from kaibel.supervisor.supervisor import Supervisor
from kaibel.testing.memory_recorder import MemoryRecorder

ENGINEER = Actor("bench", "engineer")


class Bench:
    """Time passes only in `run` and `do`, and the same seed gives the same result.

    It starts at the operating point with every loop in auto, or with `cold` dry and switched off.
    `plant` is the rig as it really is, where that differs from the `rig` the supervisor is told.
    `physics` is a column model of your own, which starts as it is: it is taken over only if hot.
    """

    def __init__(
        self,
        rig: Rig | None = None,
        *,
        plant: Rig | None = None,
        seed: int | None = None,
        cold: bool = False,
        estimate: bool = True,
        recorder: Recorder | None = None,
        connect: Callable[[SimulatedRig], Driver] = InProcessDriver,
        solver: Executor | None = None,
        physics: Physics | None = None,
    ) -> None:
        self.rig = rig or load_rig()
        self.clock = VirtualClock()
        self.simulated = SimulatedRig(
            plant or self.rig, self.clock, cold=cold, seed=seed, physics=physics
        )
        self._pending_samples: list[tuple[float, AddSamples]] = []
        self._memory = MemoryRecorder()
        self.events = self._memory.events
        """The audit trail, unless a `recorder` is given."""
        self.supervisor = Supervisor(
            self.rig,
            connect(self.simulated),
            self.clock,
            recorder=recorder or self._memory,
            estimator=Estimator(self.rig) if estimate else None,
            solver=solver,
        )
        if self.simulated.starts_running:
            for command in warm_start_commands(self.rig, self.simulated.outputs()):
                self.supervisor.submit(command, ENGINEER)
        self.supervisor.scan()
        self.simulated.check_physics()

    @property
    def snapshot(self) -> Snapshot:
        return self.supervisor.snapshot

    def run(self, seconds: float) -> None:
        """Let the nearest whole number of scans pass."""
        for _ in range(round(seconds / self.rig.control.scan_s)):
            self.scan()

    def scan(self) -> bool:
        """Let one scan pass. Returns whether it completed."""
        self.clock.sleep(self.rig.control.scan_s)
        while self._pending_samples and self._pending_samples[0][0] <= self.clock.monotonic():
            self.supervisor.submit(self._pending_samples.pop(0)[1], ENGINEER)
        completed = self.supervisor.scan()
        self.simulated.check_physics()
        return completed

    def draw_samples(self, products: Iterable[str] | None = None, delay_s: float = 0.0) -> None:
        """Draw GC samples now, by default of every product; the results arrive `delay_s` later."""
        result = AddSamples(self.simulated.draw_samples(products))
        insort(self._pending_samples, (self.clock.monotonic() + delay_s, result), key=itemgetter(0))

    def do(self, command: Command, actor: Actor = ENGINEER) -> Outcome:
        """Submit a command and run the scan that takes it."""
        outcome = self.supervisor.submit(command, actor)
        self.run(self.rig.control.scan_s)
        return outcome.result(timeout=0)
