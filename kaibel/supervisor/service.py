"""The running service: the scan, history, estimator, settings and webhook, wired together."""

import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from pathlib import Path

from threadpoolctl import threadpool_limits

from kaibel.control.alarm_conditions import HISTORY, INTERRUPTED, SETTINGS, WEBHOOK
from kaibel.control.interlocks import Interlocks
from kaibel.drivers.field import open_driver, other_master
from kaibel.drivers.protocol import Driver
from kaibel.estimator.estimator import Estimator
from kaibel.history.recording.writer import HistoryWriter
from kaibel.history.records import Event
from kaibel.history.store import History, open_history
from kaibel.plant.clock import Clock
from kaibel.plant.errors import InputError
from kaibel.plant.protections import lost_protections
from kaibel.plant.rig import Rig
from kaibel.supervisor.actors import Actor
from kaibel.supervisor.commands import Command
from kaibel.supervisor.estimation import BackgroundEstimator
from kaibel.supervisor.instance_lock import instance_lock
from kaibel.supervisor.lab.history_polling import SamplePoller
from kaibel.supervisor.scan.pacing import Pacer, SteppedPacer
from kaibel.supervisor.settings import SettingsFile
from kaibel.supervisor.supervisor import Supervisor
from kaibel.supervisor.webhook import Webhook

_LINK_WAIT_S = 5.0
_DAMAGE_ALARM_S = 30.0
"""Longer than the alarm's delay. It then stays listed until it is acknowledged."""
_INTERRUPTED = "The last run was interrupted by a crash or a power cut; the outputs are now off"


@dataclass(frozen=True)
class Service:
    """What the HTTP and OPC UA servers work with."""

    rig: Rig
    directory: Path
    supervisor: Supervisor
    history: History
    pacer: Pacer
    writer: HistoryWriter


def open_field_driver(rig: Rig, clock: Clock) -> Driver:
    """The rig's own devices, once no other computer is seen to be running them."""
    if not rig.devices:
        raise InputError(f"{rig.name}: devices: there is no I/O map; `kaibel init` writes one")
    if device := other_master(rig, clock):
        raise InputError(f"another supervisor is already running {device}: it feeds its watchdog")
    driver = open_driver(rig, clock)
    # A device that is just starting too should not cause a trip at once.
    deadline = time.monotonic() + _LINK_WAIT_S
    driver.read()
    while not all(link.up for link in driver.links().values()) and time.monotonic() < deadline:
        time.sleep(0.2)
        driver.read()
    return driver


@contextmanager
def supervise(
    rig: Rig,
    clock: Clock,
    directory: Path | None = None,
    *,
    connect: Callable[[Rig, Clock], Driver] = open_field_driver,
    first_commands: Iterable[tuple[Command, Actor]] = (),
    stepped: bool = False,
) -> Iterator[Service]:
    """Scan until the block ends, however it ends; then leave the outputs off.

    `first_commands` are taken by the first scan, before anything has been written. `stepped`
    is for a simulator on a virtual clock: it scans only in `pacer.request_scan`, and repeats
    exactly.
    """
    directory = directory or rig.path(rig.storage.directory)
    try:
        directory.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{directory}: cannot hold the data: {error.strerror}") from None
    with ExitStack() as stack:
        enter = stack.enter_context
        if not stepped:
            enter(instance_lock(rig, directory))
        # The matrices are small: more threads would only compete with the scan.
        enter(threadpool_limits(1))
        webhook = enter(Webhook(rig))
        settings = enter(SettingsFile(directory, Interlocks(rig).descriptions))
        driver = enter(closing(connect(rig, clock)))
        history = enter(open_history(rig, directory))
        estimator = Estimator(rig) if stepped else enter(BackgroundEstimator(Estimator(rig)))
        writer = enter(HistoryWriter(history))
        once = {INTERRUPTED: _INTERRUPTED} if writer.previous_run_interrupted else {}
        once |= {SETTINGS: settings.damage} if settings.damage else {}
        damage, damage_until_s = "", 0.0

        def troubles() -> dict[str, str]:
            nonlocal damage, damage_until_s
            for message in history.database.damage.news():
                supervisor.record(Event(clock.now(), "system", "damage_found", message=message))
                damage, damage_until_s = message, clock.monotonic() + _DAMAGE_ALARM_S
            found = {WEBHOOK: webhook.trouble, SETTINGS: settings.trouble, **once}
            found[HISTORY] = damage if clock.monotonic() < damage_until_s else ""
            once.clear()
            return {name: message for name, message in found.items() if message}

        supervisor = Supervisor(
            rig,
            driver,
            clock,
            recorder=writer,
            estimator=estimator,
            settings=settings.loaded,
            save=settings.save,
            notify=webhook.notify,
            troubles=troubles,
            solver=None if stepped else enter(ThreadPoolExecutor(1, "purity-control")),
        )
        supervisor.record(Event(clock.now(), "system", "started", message=rig.name))
        for name, loss in lost_protections(rig).items():
            supervisor.record(Event(clock.now(), "system", "unprotected", name, message=loss))
        if not stepped:
            enter(SamplePoller(history, supervisor.lab, clock))
        for command, actor in first_commands:
            supervisor.submit(command, actor)
        pacer = (SteppedPacer if stepped else Pacer)(supervisor)
        stack.callback(pacer.stop)
        pacer.start()
        yield Service(rig, directory, supervisor, history, pacer, writer)
