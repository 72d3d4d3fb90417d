"""Runs plans inside a service, and picks up what the last one left."""

from collections.abc import Iterator
from contextlib import contextmanager

from kaibel.experiments.archive import Archive
from kaibel.experiments.record import DATA_FILE, EVENTS_FILE, RIG_FILE, Record, RunInfo
from kaibel.experiments.runner import Job, Runner
from kaibel.experiments.simulator import Simulator
from kaibel.plant.errors import InputError
from kaibel.plant.rig import rig_text
from kaibel.supervisor.actors import Actor
from kaibel.supervisor.service import Service

DIRECTORY = "experiments"


@contextmanager
def running_plans(service: Service, simulator: Simulator | None = None) -> Iterator[Runner]:
    """Leaving the block ends the scan too, so that no step can act after its record is closed."""
    with Archive(service.directory / DIRECTORY) as archive:
        first_id = max(archive.numbers(), default=0) + 1
        runner = Runner(service.supervisor, archive, simulator, first_id)
        _recover(runner)
        service.supervisor.attach(runner.follow)
        try:
            yield runner
        finally:
            service.pacer.stop()
            runner.close("the service was stopped")


def _recover(runner: Runner) -> None:
    """What was running stays ended. What was queued is checked again, and waits for a person."""
    infos: dict[int, RunInfo] = {}
    queue: dict[int, Job] = {}
    for record in runner.archive.stored():
        info = record.info
        if info.status == "queued":
            try:
                queue[info.id] = runner.prepare(
                    record.plan_text, info.name, Actor(info.owner, info.role)
                )
                runner.archive.save(info, {RIG_FILE: rig_text(runner.supervisor.rig)})
            except InputError as error:
                info = info.model_copy(update={"status": "failed", "reason": str(error)})
                runner.archive.save(info)
        elif not info.has_ended:
            info = _close_after_a_crash(runner.archive, record)
        infos[info.id] = info
    runner.restore(infos, queue)


def _close_after_a_crash(archive: Archive, record: Record) -> RunInfo:
    info = record.info
    try:
        whole = {
            name: record.lines(name).decode(errors="replace") for name in (DATA_FILE, EVENTS_FILE)
        }
        ended = record.data.index[-1].to_pydatetime() if len(record.data) else info.started
    except InputError:
        whole, ended = {}, info.started
    reason = f"the service ended without warning, during: {info.doing}"
    changes = {"status": "interrupted", "reason": reason, "doing": "", "ended": ended}
    archive.save(info := info.model_copy(update=changes), whole)
    return info
