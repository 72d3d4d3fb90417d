"""Lab samples: entry, import, withdrawal, and their comparison with the estimate."""

import asyncio
import base64
import binascii
import re
import tempfile
from dataclasses import fields
from pathlib import Path
from typing import Annotated, Literal

from fastapi import APIRouter, Query, Response
from pydantic import BeforeValidator, Field

from kaibel.api.context import Running, Submit, needs
from kaibel.api.downloads import download, files
from kaibel.api.errors import COMMAND_PROBLEMS, ApiError
from kaibel.api.routes.history import History, Span
from kaibel.api.schemas.base import Body, Finite, QueryTime, Reply, Time
from kaibel.estimator.offline.validation import scores
from kaibel.history import store
from kaibel.history.files.sample_file import SampleFile, read_with_summary, sample_csv
from kaibel.history.files.saved_layouts import (
    Layout,
    layout_names,
    layout_path,
    load_layout,
    save_layout,
)
from kaibel.history.lab_samples import find_sample, read_samples, unknown_samples
from kaibel.history.tables.options import ReadOptions, TimeUnit
from kaibel.plant.errors import InputError
from kaibel.plant.lab_samples import Basis, Scale, Status, lab_sample
from kaibel.plant.rig import Rig
from kaibel.supervisor.commands import MAX_TEXT
from kaibel.supervisor.commands.lab_samples import AddSamples, WithdrawSample
from kaibel.supervisor.lab.estimate_validation import recorded_comparison, recorded_report

router = APIRouter(prefix="/samples", tags=["samples"], responses=COMMAND_PROBLEMS)

_MAX_LISTED = 1000
_FLUSH_S = 2.0
_OPERATOR = [needs("operator")]

Short = Annotated[str, Field(max_length=200)]
Several = Annotated[list[Short], Field(max_length=100)]


class NewSample(Body):
    drawn: Annotated[QueryTime, BeforeValidator(str)]
    stream: Short
    """A product's name, or `feed`."""
    values: Annotated[dict[Short, Finite], Field(max_length=100)]
    """By component. On a mole basis, any may be left out."""
    basis: Basis = "mole"
    scale: Scale | None = None
    """Null: the sum tells."""
    sd: Finite | None = None
    """On the scale of the values. Null: the rig file's `estimator.sample_sd`."""
    label: Short = ""


class NewFile(Body):
    """A file of GC results, and what `kaibel samples import` takes as options."""

    name: Short
    content: str
    """The file's bytes in base64."""
    basis: Basis | None = None
    scale: Scale | None = None
    columns: Annotated[dict[Short, Short], Field(max_length=100)] = {}
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    timezone: Short | None = None
    encoding: Short | None = None
    decimal: Literal["point", "comma"] | None = None
    sheet: Short | None = None
    start: Short | None = None
    date: Short | None = None
    time_unit: TimeUnit | None = None
    repeated_hour: Literal["first", "second"] | None = None
    missing: Several = []
    good_quality: Several = []
    impossible: Literal["refuse", "keep"] | None = None
    drawn: Several = []
    stream: Short | None = None
    layout: Short | None = None
    save_layout: Short | None = None
    dry_run: bool = False
    """Only answer with what is understood, and with what would be added."""


class Withdrawal(Body):
    reason: Annotated[str, Field(max_length=MAX_TEXT)] = ""


class Entered(Reply):
    ids: list[str]
    added: int
    """The others were in the history already."""
    recorded: bool
    """Whether the history has them safely."""
    ignored: list[str] = []
    """A file's columns that were not recognised."""
    summary: list[str] = []
    """What was understood of a file, as lines of text."""


class Against(Reply):
    measured: float
    estimated: float
    """As recorded when the sample was drawn, and so before it was used."""
    half_width: float
    """Of the 95 % interval for the difference."""
    held: bool


class Sample(Reply):
    id: str
    drawn: Time
    entered: Time
    stream: str
    fractions: dict[str, float]
    """Mole fractions."""
    label: str
    status: Status
    reason: str
    purity: Against | None


class Score(Reply):
    product: str
    samples: int
    rms: float
    bias: float
    held: int


class Samples(Reply):
    samples: list[Sample]
    """Newest first."""
    more: bool
    """Whether the span has older ones."""
    scores: list[Score]
    """Over the samples listed."""


@router.get("")
def samples(
    history: History, span: Span, limit: Annotated[int, Query(ge=1, le=_MAX_LISTED)] = 200
) -> Samples:
    """Those drawn in a span, each against the estimate of its time."""
    found = list(read_samples(history, *span).values())[::-1]
    pairs = [(stored, recorded_comparison(history, stored)) for stored in found[:limit]]
    return Samples(
        samples=[
            Sample(
                **{name: getattr(s.sample, name) for name in ("id", "drawn", "stream", "label")},
                fractions=dict(s.sample.fractions),
                entered=s.entered,
                status=s.status,
                reason=s.reason,
                purity=Against.model_validate(against) if against else None,
            )
            for s, against in pairs
        ],
        more=len(found) > limit,
        scores=[Score.model_validate(s) for s in scores(history.rig, (c for _, c in pairs if c))],
    )


@router.get("/export", response_class=Response, responses=files("csv"))
def export_lab_samples(history: History, span: Span) -> Response:
    """As CSV, which `kaibel calibrate --samples` reads."""
    content = sample_csv(history.rig, read_samples(history, *span).values())
    return download(content, "kaibel-samples", "csv")


@router.get("/layouts")
def layouts(context: Running) -> list[str]:
    """The names under which reading options are saved."""
    return layout_names(context.service.directory)


@router.get("/report", response_class=Response, responses=files("html"))
def validation_report(history: History, span: Span) -> Response:
    """Estimate against analysis for the newest 1,000, as one HTML file."""
    found = list(read_samples(history, *span).values())[-_MAX_LISTED:]
    content = recorded_report(history, found).html().encode()
    return download(content, "kaibel-validation", "html")


@router.post("", dependencies=_OPERATOR)
async def add_sample(body: NewSample, context: Running, submit: Submit) -> Entered:
    """Operator. Posting a sample again adds nothing, but it undoes a withdrawal."""
    service = context.service
    sample = await asyncio.to_thread(lab_sample, service.rig, **dict(body))
    try:
        stored = await asyncio.to_thread(find_sample, service.history, sample.id)
    except store.HistoryUnavailable:  # the spool will keep it, and a duplicate does no harm
        stored = None
    if stored and stored.status != "withdrawn":
        return Entered(ids=[sample.id], added=0, recorded=True)
    done = await submit(AddSamples((sample,)))
    await asyncio.to_thread(service.writer.flush, _FLUSH_S)
    return Entered(ids=[sample.id], added=1, recorded=done.recorded)


@router.post("/import", dependencies=_OPERATOR)
async def import_samples(
    body: NewFile, history: History, context: Running, submit: Submit
) -> Entered:
    """Operator. All of the file or nothing, and no sample twice."""
    data = context.service.directory
    (found, ignored), summary, layout = await asyncio.to_thread(_read, body, history.rig, data)
    recorded = not body.dry_run
    new = await asyncio.to_thread(unknown_samples, history, found)
    if new and not body.dry_run:
        recorded = (await submit(AddSamples(tuple(new), body.name))).recorded
        await asyncio.to_thread(context.service.writer.flush, _FLUSH_S)
    if body.save_layout:
        await asyncio.to_thread(save_layout, data, body.save_layout, layout)
    ids = [sample.id for sample in found]
    return Entered(ids=ids, added=len(new), recorded=recorded, ignored=ignored, summary=summary)


@router.post("/{sample_id}/withdraw", dependencies=_OPERATOR, status_code=204)
async def withdraw_sample(
    sample_id: str, body: Withdrawal, context: Running, submit: Submit
) -> None:
    """Operator. It stays in the history, and the estimate is made again without it."""
    stored = await asyncio.to_thread(find_sample, context.service.history, sample_id)
    if stored is None:
        raise ApiError("unknown", f"there is no sample {sample_id!r:.60}")
    if stored.status != "withdrawn":
        if not (await submit(WithdrawSample(stored.sample, body.reason))).recorded:
            raise ApiError("unavailable", "the sample is withdrawn, but that could not be saved")
        await asyncio.to_thread(context.service.writer.flush, _FLUSH_S)


def _read(body: NewFile, rig: Rig, data: Path) -> tuple[SampleFile, list[str], Layout]:
    try:
        content = base64.b64decode(body.content, validate=True)
    except (binascii.Error, ValueError):
        raise InputError("content: is not base64") from None
    options = ReadOptions(**body.model_dump(include={f.name for f in fields(ReadOptions)}))
    if body.save_layout:
        layout_path(data, body.save_layout)  # A bad name must stop the import too.
    saved = load_layout(data, body.layout) if body.layout else Layout()
    options, basis, scale = (
        saved.under(options),
        body.basis or saved.basis,
        body.scale or saved.scale,
    )
    with tempfile.TemporaryDirectory() as directory:
        path = Path(directory, "upload")
        path.write_bytes(content)
        try:
            found, summary = read_with_summary(path, rig, options, basis, scale)
        except InputError as error:
            message = re.sub(r"--(?=[a-z])", "the option ", str(error).removeprefix(str(path)))
            raise InputError(body.name + message) from None
    return found, summary, Layout.of(options, basis, scale)
