"""The service with its files, on a virtual clock."""

from contextlib import contextmanager

from kaibel.plant.clock import VirtualClock
from kaibel.sim.driver import InProcessDriver
from kaibel.sim.rig import SimulatedRig
from kaibel.supervisor.service import supervise
from kaibel.testing.bench import ENGINEER


@contextmanager
def stepped(rig, directory):
    simulated = SimulatedRig(rig, VirtualClock())
    driver = InProcessDriver(simulated)
    with supervise(
        rig, simulated.clock, directory, connect=lambda *_: driver, stepped=True
    ) as service:
        yield service, simulated


def do(service, command, actor=ENGINEER):
    answer = service.supervisor.submit(command, actor)
    service.pacer.request_scan()
    outcome = answer.result(0)
    assert outcome.accepted, outcome.message
    return outcome


def alarms_after(service, scans):
    for _ in range(scans):
        service.pacer.request_scan()
    return {alarm.name: alarm.message for alarm in service.supervisor.snapshot.alarms}
