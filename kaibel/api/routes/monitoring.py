"""The service's own status: diagnostics, a health check and Prometheus metrics."""

from importlib.metadata import version
from typing import Literal

from fastapi import APIRouter, Response
from fastapi.responses import PlainTextResponse

from kaibel.api.access.middleware import METRICS_PATH
from kaibel.api.context import Running
from kaibel.api.errors import ApiError, problems
from kaibel.api.metrics import MEDIA_TYPE, render_metrics
from kaibel.api.schemas.base import Reply
from kaibel.api.schemas.state import NOT_SCANNING, Link

router = APIRouter(tags=["monitoring"])
metrics_router = APIRouter(tags=["monitoring"])
public_router = APIRouter(tags=["monitoring"])


class Health(Reply):
    status: Literal["ok"] = "ok"


class DeviceLink(Link):
    endpoint: str


class ScanTiming(Reply):
    """Lateness and duration are over the last 3600 scans."""

    fresh: bool
    count: int
    period_s: float
    missed: int
    late_p99_s: float
    late_max_s: float
    duration_mean_s: float
    duration_max_s: float


class DatabaseStatus(Reply):
    """`/api/history` has its size."""

    name: str
    ok: bool
    reason: str
    backlog: int
    """Records waiting to be written."""
    dropped: int
    """Records lost since the start."""


class Diagnostics(Reply):
    version: str
    links: dict[str, DeviceLink]
    scan: ScanTiming
    database: DatabaseStatus
    streams: int
    """Clients of `/api/stream`."""


@router.get("/diagnostics")
async def diagnostics(context: Running) -> Diagnostics:
    """Links, scan timing and the database. It answers while the database is down."""
    service, snapshot = context.service, context.service.supervisor.snapshot
    return Diagnostics(
        version=version("kaibel"),
        links={
            name: DeviceLink(endpoint=service.rig.devices[name].endpoint, **link._asdict())
            for name, link in snapshot.links.items()
        },
        scan=ScanTiming(
            fresh=service.pacer.is_fresh,
            count=snapshot.scan,
            period_s=service.rig.control.scan_s,
            **service.pacer.timing()._asdict(),
        ),
        database=DatabaseStatus(name=service.history.name, **snapshot.history._asdict()),
        streams=context.streams.taken,
    )


@metrics_router.get(METRICS_PATH, response_class=PlainTextResponse)
async def metrics(context: Running) -> Response:
    """For Prometheus, with a viewer's token. A value that is stale or bad is left out."""
    return Response(render_metrics(context.service), media_type=MEDIA_TYPE)


@public_router.get("/health", responses=problems("unavailable"))
async def health(context: Running) -> Health:
    """Whether the scan runs. A trip or a lost database is no reason to restart the service."""
    if not context.service.pacer.is_fresh:
        raise ApiError("unavailable", NOT_SCANNING)
    return Health()
