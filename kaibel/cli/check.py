"""Commissioning: `kaibel check` and `kaibel certificates`."""

import json
import math
from typing import TYPE_CHECKING, Annotated, Any

import typer

from kaibel.cli.common.options import JsonOption, RigArgument
from kaibel.plant.errors import InputError

if TYPE_CHECKING:
    from pathlib import Path

    from kaibel.drivers.commissioning.inspection import DeviceReport
    from kaibel.plant.rig.schema.io_map import OpcUaDevice


def check(
    rig_file: RigArgument,
    as_json: JsonOption = False,
    scans: Annotated[
        int,
        typer.Option(min=1, max=3600, help="The number of scans to make, at the rig's scan rate."),
    ] = 3,
    write: Annotated[
        bool,
        typer.Option(
            "--write",
            help="Also write the safe values and feed the watchdogs, unless an output is on.",
        ),
    ] = False,
) -> None:
    """Test the field I/O with the same requests as `kaibel run`, and diagnose any fault.

    It writes nothing without --write. The exit code is 1 if a fault is found, and otherwise 0.
    """
    from kaibel.drivers.commissioning.inspection import inspect_rig
    from kaibel.plant.clock import SystemClock
    from kaibel.plant.protections import lost_protections
    from kaibel.plant.rig import load_rig

    rig = load_rig(rig_file)
    reports = inspect_rig(rig, SystemClock(), scans=scans, write=write)
    lost = lost_protections(rig)
    troubled = [name for name, report in reports.items() if not report.ok]
    if as_json:
        devices = {name: _as_json(report) for name, report in reports.items()}
        summary: dict[str, Any] = {"ok": not troubled, "scan_s": rig.control.scan_s}
        print(json.dumps(summary | {"devices": devices, "lost_protections": lost}, indent=2))
    else:
        for name, report in reports.items():
            _show(name, report, rig.control.scan_s)
        for loss in lost.values():
            print(f"warning: {loss}")
        verdict = f"Trouble with {', '.join(troubled)}." if troubled else "No trouble found."
        findings = (finding for report in reports.values() for finding in report.findings)
        if lost or any(finding.severity == "warning" for finding in findings):
            verdict += " Read the warnings."
        was_written = any(report.was_written for report in reports.values())
        print(verdict, "The safe state was written." if was_written else "Nothing was written.")
    raise typer.Exit(1 if troubled else 0)


def _as_json(report: "DeviceReport") -> dict[str, Any]:
    def finite(value: object) -> object:
        return None if isinstance(value, float) and not math.isfinite(value) else value

    return {
        "ok": report.ok,
        "endpoint": report.endpoint,
        "channels": {
            tag: {key: finite(value) for key, value in channel._asdict().items()}
            for tag, channel in report.channels.items()
        },
        "findings": [finding._asdict() for finding in report.findings],
        "adaptations": [adaptation._asdict() for adaptation in report.adaptations],
        "budget": report.budget and report.budget._asdict(),
        "verified": report.verified,
        "unverified": report.unverified,
        "was_written": report.was_written,
    }


def _show(name: str, report: "DeviceReport", scan_s: float) -> None:
    print(f"{name} at {report.endpoint}")
    if any(channel.problem != "not read" for channel in report.channels.values()):
        rows = [("tag", "place", "raw", "value", "unit", "")]
        rows += [
            (tag, c.place, _number(c.raw), _number(c.value), c.unit, c.problem)
            for tag, c in report.channels.items()
        ]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        for row in rows:
            cells = zip(row, "<<>><<", widths, strict=True)
            print("  " + "  ".join(f"{cell:{side}{width}}" for cell, side, width in cells).rstrip())
    if budget := report.budget:
        parts = {
            "reads": (budget.reads, budget.read_s),
            "read-backs": (budget.read_backs, budget.read_back_s),
            "writes, estimated": (budget.writes, budget.write_s),
        }
        times = "; ".join(
            f"{what}: {n} in {1000 * s:.0f} ms" for what, (n, s) in parts.items() if n
        )
        share = f"{100 * budget.line_s / scan_s:.0f} % of the {scan_s:g} s scan"
        print(
            f"  time budget: the line is busy for {1000 * budget.line_s:.0f} ms, {share} ({times})"
        )
    if report.verified:
        print(f"  outputs that the run reads back: {', '.join(report.verified)}")
    if report.unverified:
        print(f"  unverified outputs: {', '.join(report.unverified)}")
    has_outputs = report.verified or report.unverified
    if has_outputs and report.ok and not report.was_written:
        print("  not tried: the writes; --write tries them without moving an output")
    for _, message, setting in report.adaptations:
        advice = f"; set {setting} to save finding that out at each start" if setting else ""
        print(f"  adapted: {message}{advice}")
    for finding in report.findings:
        print(f"  {finding.severity}: {finding.message}")
    print()


def _number(value: float | None) -> str:
    return "-" if value is None else str(value) if isinstance(value, int) else f"{value:.6g}"


def certificates(
    rig_file: RigArgument,
    trust: Annotated[
        list[str] | None,
        typer.Option(
            metavar="FINGERPRINT", help="Trust the server whose certificate has this fingerprint."
        ),
    ] = None,
) -> None:
    """Create kaibel's OPC UA certificate, and pin the certificate of each OPC UA server.

    No file is overwritten. The exit code is 1 if a server is not yet pinned, and otherwise 0.
    """
    from kaibel.drivers.opcua.security import create_identity
    from kaibel.plant.rig import load_rig
    from kaibel.plant.rig.schema.io_map import OpcUaDevice

    rig = load_rig(rig_file)
    devices = {
        name: device
        for name, device in rig.devices.items()
        if isinstance(device, OpcUaDevice) and device.security != "none"
    }
    if not devices:
        raise InputError(f"{rig_file}: devices: no device uses OPC UA with security")
    trusted = {"".join(filter(str.isalnum, text)).lower() for text in trust or ()}
    pinned = []
    for name, device in devices.items():
        print(f"{name} at {device.url}")
        ours, key = rig.path(device.certificate), rig.path(device.private_key)
        if not (ours.exists() and key.exists()):
            create_identity(ours, key, "kaibel")
        print(f"  Add kaibel's certificate to the server's trusted clients: {ours}")
        pinned.append(_pin(name, device, rig.path(device.server_certificate), trusted))
    raise typer.Exit(0 if all(pinned) else 1)


def _pin(name: str, device: "OpcUaDevice", path: "Path", trusted: set[str]) -> bool:
    import asyncio

    from kaibel.drivers.opcua import security
    from kaibel.drivers.opcua.client import offered_certificate
    from kaibel.drivers.session import LinkError

    if path.exists():
        certificate = security.read_certificate(path, f"devices.{name}.server_certificate")
    else:
        try:
            certificate = asyncio.run(offered_certificate(device))
        except LinkError as error:
            print(f"  The server is not pinned: {error}")
            return False
    print(f"  The server's certificate, valid until {certificate.not_valid_after_utc:%Y-%m-%d}:")
    fingerprints = security.fingerprints(certificate)
    for algorithm, fingerprint in fingerprints.items():
        print(f"    {algorithm:8}{fingerprint}")
    if not path.exists():
        if not trusted & set(fingerprints.values()):
            print("  Not pinned. If the server itself shows this fingerprint, give it to --trust.")
            return False
        security.save_certificate(certificate, path)
    print(f"  Pinned in {path}")
    return True
