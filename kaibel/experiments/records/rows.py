"""Turns scans into the rows of a run's data."""

from collections.abc import Mapping
from itertools import repeat
from math import nan

from kaibel.experiments.runtime.simulator import Simulator
from kaibel.plant.readings import Quality, Reading
from kaibel.plant.rig import Rig
from kaibel.plant.tags import purity_tag, tags_of
from kaibel.supervisor.snapshot import Snapshot

_BAD, _USABLE = Quality.BAD, (Quality.GOOD, Quality.UNCERTAIN)


def true_tag(product: str) -> str:
    return f"true_{purity_tag(product)}"


class Rows:
    """A row has the readings at its time, and the mean of each output until the next row.

    It is therefore an ordinary run file, and balances calculated from it are exact.
    """

    def __init__(self, rig: Rig, every_s: float, simulator: Simulator | None) -> None:
        self._simulator = simulator
        self._outputs = [tag for tag, output in rig.all_outputs.items() if output.kind != "switch"]
        self._scans_per_row = max(round(every_s / rig.control.scan_s), 1)
        self._tags = [*tags_of(rig), *(map(true_tag, rig.products) if simulator else ())]
        self._format = ",%.6g" * len(self._tags)
        self._snapshots: list[Snapshot] = []
        self._truth: Mapping[str, float] = {}
        self._sensors, self._distrusted_header = list(rig.temperature_stages), "time,tag,value\n"

    @property
    def header(self) -> bytes:
        return ",".join(["time", *self._tags]).encode() + b"\n"

    def add(self, snapshot: Snapshot) -> bytes:
        """The row that this scan closes, if any."""
        row = self.close() if len(self._snapshots) == self._scans_per_row else b""
        if not self._snapshots and self._simulator:
            self._truth = {true_tag(n): x for n, x in self._simulator.purities().items()}
        self._snapshots.append(snapshot)
        return row

    def distrusted(self, measured: Mapping[str, Reading]) -> bytes:
        """A line for each temperature that was read, but is bad, in a row that has just begun.

        Two exchanged sensors look faulty to the cross-checks, and only their readings show why.
        """
        if len(self._snapshots) != 1:
            return b""
        time, tags = self._snapshots[0].time, self._snapshots[0].tags
        lines = "".join(
            f"{time.isoformat()},{tag},{value:.6g}\n"
            for tag in self._sensors
            if tags[tag].quality is _BAD and (value := measured[tag].value) is not None
        )
        if lines:
            lines, self._distrusted_header = self._distrusted_header + lines, ""
        return lines.encode()

    def close(self) -> bytes:
        snapshots, self._snapshots = self._snapshots, []
        if not snapshots:
            return b""
        values = {
            tag: value
            for tag, (value, _, quality, _) in snapshots[0].tags.items()
            if quality in _USABLE and value is not None
        }
        scans = [snapshot.tags for snapshot in snapshots]
        for tag in self._outputs:
            known = [v for tags in scans if (v := tags[tag].good_value) is not None]
            values[tag] = sum(known) / len(known) if len(known) == len(scans) else nan
        values |= self._truth
        cells = (self._format % tuple(map(values.get, self._tags, repeat(nan)))).replace("nan", "")
        return f"{snapshots[0].time.isoformat()}{cells}\n".encode()
