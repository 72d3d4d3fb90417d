"""Files of GC results: tables of samples, and the peak reports of chromatographs."""

import csv
import io
import re
from collections.abc import Iterable
from contextlib import suppress
from datetime import timedelta
from pathlib import Path
from typing import NamedTuple

from kaibel.history.files.analyses import Analysis, analyses_in, component_names
from kaibel.history.files.export import spreadsheet_cell
from kaibel.history.lab_samples import StoredSample
from kaibel.history.tables.dates import read_dates
from kaibel.history.tables.options import ReadOptions
from kaibel.history.tables.reader import Table, read_table
from kaibel.history.tables.rows import Unreadable, column_flag
from kaibel.history.tables.units import SHARE
from kaibel.plant.errors import InputError
from kaibel.plant.lab_samples import (
    MAX_SAMPLES_AT_ONCE,
    Basis,
    LabSample,
    Scale,
    evident_scale,
    lab_sample,
)
from kaibel.plant.rig import Rig
from kaibel.plant.tags import mass_tag, purity_tag

_TEXTS = ("stream", "product", "label", "vial", "sample", "comment", "basis", "status", "injected")
_LABELS = ("label", "vial", "sample", "comment")
_LISTED = 10
# Where a spreadsheet might begin a cell, with a semicolon as its separator too, and see a formula.
_FORMULA = re.compile(r"""^(?=['" ]{0,20}[=+\-@])|(?<=[;\t\r\n])(?=(?:'['" ]{0,19}|"*)[=+\-@])""")
_ESCAPED = re.compile(r"""(?:^|(?<=[;\t\r\n]))'(?=['" ]{0,20}[=+\-@])""")


class SampleFile(NamedTuple):
    samples: list[LabSample]
    """The samples, each once, in the file's order."""
    ignored: list[str]
    """Its columns that were not recognised."""


def read_sample_file(
    path: Path,
    rig: Rig,
    options: ReadOptions | None = None,
    basis: Basis | None = None,
    scale: Scale | None = None,
) -> SampleFile:
    """`basis` and `scale` are for a file that does not state them."""
    return read_with_summary(path, rig, options or ReadOptions(), basis, scale)[0]


def read_with_summary(
    path: Path, rig: Rig, options: ReadOptions, basis: Basis | None, scale: Scale | None
) -> tuple[SampleFile, list[str]]:
    """The samples, and the lines that tell a person what was understood."""
    purities = [
        tag for name in rig.products for tag in (purity_tag(name), mass_tag(purity_tag(name)))
    ]
    numbers = dict.fromkeys([*component_names(rig), *purities, "sd"], SHARE)
    table = read_table(path, numbers, _TEXTS, options=options, samples=MAX_SAMPLES_AT_ONCE)
    try:
        analyses = analyses_in(table, rig, options, basis, scale)
    except InputError as error:
        raise InputError(f"{error}" + f"\nAlso, {table.summary.time}" * (not table.times)) from None
    if not table.times:
        raise InputError(f"{path}: {table.summary.time}")
    if not analyses:
        advice = column_flag("NAME", rig.mixture.components[0])
        raise InputError(f"{path}: there are no results; name a column with {advice}")
    if len(options.drawn) == 1 and len({a.stream for a in analyses}) < len(analyses):
        raise InputError(f"{path}: two samples are of one stream; give --drawn once for each")
    # One row that can only be fractions, or only per cent, tells for those that could be either.
    scales = [a.scale or evident_scale(rig, a.stream, a.values) for a in analyses]
    evident = {own for own, a in zip(scales, analyses, strict=True) if own and not a.scale}
    usual = evident.pop() if len(evident) == 1 else None
    samples: dict[str, LabSample] = {}
    for analysis, own in zip(analyses, scales, strict=True):
        try:
            sample = _sample(table, analysis, rig, analysis.scale or scale or own or usual, options)
        except InputError as error:
            raise analysis.refusal(table, error) from None
        samples[sample.id] = sample
    if len(samples) > MAX_SAMPLES_AT_ONCE:
        raise InputError(f"{path}: has more than {MAX_SAMPLES_AT_ONCE:,} samples; split it")
    found = list(samples.values())
    how = ", ".join(dict.fromkeys(a.origin or f"by {a.basis}" for a in analyses))
    lines = table.summary.lines(table.times, table.numbers, table.ignored)
    lines += [f"Basis     {how}; stored as mole fractions", f"Samples   {len(found):,}"]
    for sample in found[:_LISTED]:
        text = "".join(c if c.isprintable() else " " for c in str(sample))
        lines.append(f"  {sample.drawn.isoformat()}  {sample.stream}  {text}")
    lines += [f"  and {len(found) - _LISTED:,} more"] * (len(found) > _LISTED)
    return SampleFile(found, table.ignored), lines


def _sample(
    table: Table, analysis: Analysis, rig: Rig, scale: Scale | None, options: ReadOptions
) -> LabSample:
    row, values = analysis.row, analysis.values
    if scale is None:
        raise InputError(
            f"is {sum(values.values()):g} a fraction or per cent? Give --scale fraction or "
            "--scale percent"
        )
    label = next(filter(None, (table.texts[n][row] for n in _LABELS if n in table.texts)), "")
    sample = lab_sample(
        rig,
        table.times[row],
        analysis.stream,
        analysis.without_high_limits(100 if scale == "percent" else 1),
        basis=analysis.basis,
        scale=scale,
        sd=analysis.sd,
        label=_ESCAPED.sub("", label),
    )
    product = rig.products.get(sample.stream)
    purity = sample.fractions.get(product.component, 1.0) if product else 1.0
    is_in_percent = scale == "percent" or analysis.in_percent
    is_tiny = 0 < purity <= 0.01 and sum(sample.fractions.values()) < 0.0102
    if is_in_percent and is_tiny and options.impossible != "keep":
        how = "correct the file's unit" if analysis.scale else "give --scale fraction"
        raise InputError(
            f"a purity of {100 * purity:g} % looks like a fraction; if it is one, {how}, and "
            "if it is right, give --impossible keep"
        )
    if options.drawn and "injected" in table.texts:
        _check_injected_later(table, row)
    return sample


def _check_injected_later(table: Table, row: int) -> None:
    """The report's zone and its order of day and month are unknown, so allow for any."""
    text, readings = table.texts["injected"][row], []
    for order in ("dmy", "mdy"):
        with suppress(Unreadable):
            readings += read_dates([text], [0], order)
    drawn = table.times[row].replace(tzinfo=None) - timedelta(hours=14)
    if readings and all(injected.replace(tzinfo=None) < drawn for injected in readings):
        raise InputError(f"--drawn is later than the injection, {text}; correct it")


def sample_csv(rig: Rig, stored: Iterable[StoredSample]) -> bytes:
    """The samples as CSV. `read_sample_file` reads it, and skips the withdrawn ones."""
    text, components = io.StringIO(), rig.mixture.components
    writer = csv.writer(text)
    header = ["time", "stream", "basis", *components, "sd", "label", "status"]
    writer.writerow(map(spreadsheet_cell, header))
    for entry in stored:
        sample = entry.sample
        values = [sample.fractions.get(name) for name in components]
        cells = map(spreadsheet_cell, [sample.drawn, sample.stream, "mole", *values, sample.sd])
        writer.writerow([*cells, _FORMULA.sub("'", sample.label), entry.status])
    return text.getvalue().encode("utf-8-sig")
