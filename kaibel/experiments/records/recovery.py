"""Recovers the run records that the previous service left, also after a crash or damage."""

from contextlib import suppress
from datetime import UTC, datetime
from typing import Any

from pydantic import ValidationError

from kaibel.experiments.records.archive import Archive
from kaibel.experiments.records.record import (
    DATA_FILE,
    EVENTS_FILE,
    IDLE,
    INFO_FILE,
    PLAN_FILE,
    RIG_FILE,
    Record,
    RunInfo,
)
from kaibel.experiments.runtime.runner import Job, Runner
from kaibel.history.recovery.damage import keep_copy
from kaibel.history.recovery.salvage import checksum, members, whole_object
from kaibel.plant.errors import InputError
from kaibel.plant.rig import rig_text
from kaibel.supervisor.actors import Actor


def recover(runner: Runner) -> None:
    """End the runs that were interrupted. Queued ones are validated again, and held."""
    archive = runner.archive
    infos: dict[int, RunInfo] = {}
    queue: dict[int, Job] = {}
    for number in archive.numbers():
        record = archive.record(number)
        if (info := _info(archive, record, number)) is None:
            continue
        if info.status == "queued":
            try:
                if info.plan_checksum not in ("", checksum(record.plan_text)):
                    raise InputError(f"{record.directory / PLAN_FILE}: is damaged")
                owner = Actor(info.owner, info.role)
                queue[number] = runner.prepare(record.plan_text, info.name, owner)
                archive.save(info, {RIG_FILE: rig_text(runner.supervisor.rig)})
            except InputError as error:
                archive.damage.report(f"The queued run {number} will not run: {error}")
                info = info.model_copy(update={"status": "failed", "reason": str(error)})
                archive.save(info)
        elif not info.has_ended:
            info = _close_after_a_crash(archive, record)
        infos[number] = info
    runner.restore(infos, queue)


def _info(archive: Archive, record: Record, number: int) -> RunInfo | None:
    path = record.directory / INFO_FILE
    with suppress(InputError):
        if record.info.id == number:
            return record.info
    try:
        content = path.read_bytes()
        text = content.decode(errors="replace")
        if isinstance(version := (whole_object(text) or {}).get("format"), int) and version > 1:
            raise InputError(f"{path}: is from a newer release")
        kept = keep_copy(path, content)
        modified = datetime.fromtimestamp(path.stat().st_mtime, UTC)
    except FileNotFoundError:
        return None  # A rehearsal has reserved the number.
    except (OSError, InputError) as error:
        archive.damage.report(f"Run {number} is left out: {error}")
        return None
    reason = f"{INFO_FILE} was damaged, and is kept as {kept.name}"
    archive.damage.report(f"Run {number}: {reason}")
    archive.save(info := _salvaged(text, record, number, modified, reason))
    return info


def _salvaged(text: str, record: Record, number: int, time: datetime, reason: str) -> RunInfo:
    """The fields that can still be read. The run has ended: a doubtful plan is never started."""
    fields: dict[str, Any] = {"id": number, "name": f"Run {number}", "owner": "", "role": "viewer"}
    fields |= {"steps": 0, "queued": time, "version": "", "seed": 0, "simulated": False}
    fields["started"] = time if (record.directory / DATA_FILE).exists() else None
    for name, value in members(text):
        with suppress(ValidationError):
            RunInfo.model_validate(fields | {name: value}).model_dump_json()
            fields[name] = value
    info = RunInfo.model_validate(fields | {"id": number, "reason": reason} | IDLE)
    return info if info.has_ended else info.model_copy(update={"status": "interrupted"})


def _close_after_a_crash(archive: Archive, record: Record) -> RunInfo:
    info, ended, whole = record.info, record.info.started, {}
    with suppress(InputError, OSError):
        for name in (DATA_FILE, EVENTS_FILE):
            path, lines = record.directory / name, record.lines(name)
            if path.exists() and (torn := path.read_bytes()[len(lines) :]):
                keep_copy(path, torn)
                whole[name] = lines
        if len(record.data):
            ended = record.data.index[-1].to_pydatetime()
    reason = f"the service ended without warning, during: {info.doing}"
    changes = {"status": "interrupted", "reason": reason, "ended": ended} | IDLE
    archive.save(info := info.model_copy(update=changes), whole)
    return info
