"""Runs plans inside a service, and recovers the runs that the previous service left."""

from collections.abc import Iterator
from contextlib import contextmanager

from kaibel.experiments.records.archive import DIRECTORY, Archive
from kaibel.experiments.records.recovery import recover
from kaibel.experiments.runtime.runner import Runner
from kaibel.experiments.runtime.simulator import Simulator
from kaibel.supervisor.service import Service


@contextmanager
def running_plans(service: Service, simulator: Simulator | None = None) -> Iterator[Runner]:
    """Leaving the block ends the scan too, so that no step can act after its record is closed."""
    with Archive(service.directory / DIRECTORY) as archive:
        first_id = max(archive.numbers(), default=0) + 1
        runner = Runner(service.supervisor, archive, simulator, first_id)
        recover(runner)
        service.supervisor.attach(runner.follow)
        try:
            yield runner
        finally:
            service.pacer.stop()
            runner.close("the service was stopped")
