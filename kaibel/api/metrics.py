"""The latest scan as Prometheus metrics."""

from collections.abc import Iterator, Mapping
from typing import get_args

from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from kaibel.api.schemas.state import readings_of
from kaibel.plant.readings import Quality
from kaibel.plant.rig.schema.operation import PlantState, Priority
from kaibel.supervisor.service import Service

MEDIA_TYPE = "text/plain; version=0.0.4; charset=utf-8"


def render_metrics(service: Service) -> bytes:
    registry = CollectorRegistry()
    ProcessCollector(registry=registry)
    registry.register(_Scan(service))
    return generate_latest(registry)


class _Scan(Collector):
    def __init__(self, service: Service) -> None:
        self._service = service

    def collect(self) -> Iterator[Metric]:
        pacer = self._service.pacer
        fresh, timing, scan = pacer.is_fresh, pacer.timing(), self._service.supervisor.snapshot
        readings, history = readings_of(scan, fresh), scan.history
        for name, meaning, count in (
            ("scans", "Scans completed", scan.scan),
            ("scans_missed", "Scans skipped for lateness", timing.missed),
            ("history_dropped", "Records lost", history.dropped),
        ):
            yield CounterMetricFamily(f"kaibel_{name}", meaning, count)
        for name, meaning, value in (
            ("scan_fresh", "1 while the scan runs", fresh),
            ("scan_late_max_seconds", "Latest start in the last 3600 scans", timing.late_max_s),
            ("scan_duration_max_seconds", "Longest of the last 3600 scans", timing.duration_max_s),
            ("history_ok", "1 while records reach the database", history.ok),
            ("history_backlog", "Records waiting to be written", history.backlog),
        ):
            yield GaugeMetricFamily(f"kaibel_{name}", meaning, value)

        usable = {
            tag: reading.value
            for tag, reading in readings.items()
            if reading.value is not None and reading.quality is not Quality.STALE
        }
        good = {tag: reading.quality is Quality.GOOD for tag, reading in readings.items()}
        sounding = [a.priority for a in scan.alarms if a.status.endswith("acknowledged")]
        alarms = {priority: sounding.count(priority) for priority in get_args(Priority)}
        states = {state: state == scan.plant_state for state in get_args(PlantState)}
        trips = {each.name: each.trip is not None for each in scan.interlocks}
        in_auto = {name: loop.mode == "auto" for name, loop in scan.loops.items()}
        links = {name: link.up for name, link in scan.links.items()}
        yield _gauges("tag_value", "A tag's value, in its own unit", "tag", usable)
        yield _gauges("tag_good", "1 if a tag's quality is good", "tag", good)
        yield _gauges("alarms", "Active alarms, not shelved or suppressed", "priority", alarms)
        yield _gauges("plant_state", "1 for the present plant state", "state", states)
        yield _gauges("tripped", "1 from a trip until its reset", "interlock", trips)
        yield _gauges("loop_auto", "1 if a loop is in auto", "loop", in_auto)
        yield _gauges("link_up", "1 if a device answers", "device", links)


def _gauges(name: str, meaning: str, label: str, values: Mapping[str, float]) -> Metric:
    family = GaugeMetricFamily(f"kaibel_{name}", meaning, labels=[label])
    for key, value in values.items():
        family.add_metric([key], value)
    return family
