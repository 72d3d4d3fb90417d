"""One known table in random layouts, units and spellings gives that table, or a refusal."""

import csv
import io
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
from hypothesis import event, given, settings
from hypothesis import strategies as st

from kaibel.history.files.run_file import read_run
from kaibel.history.tables.options import ReadOptions
from kaibel.plant.errors import InputError
from tests.history.table_files import saved

OSLO = ZoneInfo("Europe/Oslo")
KNOWN = {
    "T02": [74.0, 74.5, np.nan, 75.5, 76.0],
    "pressure": [101.2, 99.99, 101.0, 100.9, 100.8],
    "heater": [1.8, 0.999, 1.6, np.nan, 1.75],
}
UNITS = {
    "T02": {"°C": (1, 0), "K": (1, 273.15), "degF": (1.8, 32)},
    "pressure": {"kPa": (1, 0), "mbar": (10, 0), "bar": (0.01, 0), "Pa": (1000, 0)},
    "heater": {"kW": (1, 0), "W": (1000, 0)},
}
STARTS = ["2026-03-02T07:00Z", "2026-03-13T22:59Z", "2026-10-24T23:00Z", "2026-03-29T00:00Z"]
DATED = ["%F %T", "%FT%T%z", "%d.%m.%Y %H.%M.%S", "%m/%d/%Y %I:%M:%S %p", "%d/%m/%y %T:000"]
DATED += ["%Y%m%d%H%M%S", "%d-%b-%Y %T", "%F|%T", "%d.%m.%Y|%H.%M", "%Y/%m/%d_%H-%M-%S"]


def spelt_times(times, style):
    """The name of the time column, its cells, and the options that it may need."""
    local = [time.astimezone(OSLO) for time in times]
    seconds = [(time - times[0]).total_seconds() for time in times]
    start = {"start": times[0].isoformat()}
    if style == "unix":
        return "Timestamp", [f"{time.timestamp():.0f}" for time in times], {}
    if style == "serial":
        days = [(t.replace(tzinfo=None) - datetime(1899, 12, 30)) / timedelta(1) for t in local]  # noqa: DTZ001
        return "Time", [f"{day:.9f}" for day in days], {"time_unit": "excel"}
    if style == "minutes":
        return "time_min", [f"{second / 60:g}" for second in seconds], start
    if style == "duration":
        return "Time", [str(timedelta(seconds=second)) for second in seconds], start
    if style == "clock":
        return "Time", [f"{time:%T}" for time in local], {"date": f"{local[0]:%F}"}
    order = {"date_order": "mdy" if style[:2] == "%m" else "dmy"}
    return "Date|Time" if "|" in style else "Time", [t.strftime(style) for t in local], order


@st.composite
def files(draw):
    def pick(*choices):
        return draw(st.sampled_from(choices))

    first, step = datetime.fromisoformat(pick(*STARTS)), timedelta(minutes=pick(1, 30, 60))
    times = [first + n * step for n in range(5)]
    title, stamps, needed = spelt_times(
        times, pick("unix", "serial", "minutes", "duration", "clock", *DATED)
    )
    separator, mark = pick(",.", ";,", ";.", "\t.", "\t,", ",,")
    where = pick("{} [{}]", "{} ({})", "{}_{}", "{} / {}", "above", "below", "cell", "nowhere")
    missing = pick("", "NaN", "-9999", "9.9E+37", "OVER", "x", "#N/A", "-999.9")
    names, units, columns = [], [], []
    for tag in draw(st.permutations(list(KNOWN))):
        unit = pick(*UNITS[tag])
        factor, offset = UNITS[tag][unit]
        cells = [f"{v * factor + offset:.10g}" + f" {unit}" * (where == "cell") for v in KNOWN[tag]]
        columns.append([(missing if "nan" in c else c).replace(".", mark) for c in cells])
        name = pick(str, str.upper, str.lower)(tag)
        names.append(where.format(name, unit) if "{" in where else name)
        units.append(unit if where in ("above", "below") else "")
    title, stamps = title.split("|"), [stamp.split("|") for stamp in stamps]
    if pick("wide", "wide", "long") == "long":
        rows = [
            [n, *s, c[r], u]
            for r, s in enumerate(stamps)
            for n, c, u in zip(names, columns, units, strict=True)
        ]
        rows = [["Tag", *title, "Value", "Unit"], *pick(rows, sorted(rows, key=lambda r: r[0]))]
    else:
        unit_row = [[""] * len(title) + units]
        rows = unit_row * (where == "above") + [title + names] + unit_row * (where == "below")
        rows += [[*stamp, *cells] for stamp, *cells in zip(stamps, *columns, strict=True)]
    preamble = pick([], [["Run 7"], []], [["Date", "2026-01-05"], ["Operator", "Åse"]], [["# log"]])
    text = io.StringIO()
    quoting = pick(csv.QUOTE_MINIMAL, csv.QUOTE_ALL)
    csv.writer(text, delimiter=separator, quoting=quoting).writerows(preamble + rows)
    content = text.getvalue().encode(pick("utf-8", "utf-8-sig", "utf-16", "cp1252"))
    is_told = pick(True, True, False)
    options = {"timezone": "Europe/Oslo", **(needed if is_told else {})}
    return content, options, times, is_told and where != "nowhere"


@settings(max_examples=150)
@given(files())
def test_a_known_table_gives_its_values_or_a_refusal(rig, tmp_path_factory, file):
    content, options, times, says_all = file
    path = saved(tmp_path_factory.getbasetemp() / "random.csv", content)
    try:
        run = read_run(path, rig, ReadOptions(**options, impossible="refuse"))
    except InputError as error:
        refusal = str(error)
    else:
        assert run.times == times
        for tag, values in KNOWN.items():
            np.testing.assert_allclose(run.values[tag], values, rtol=1e-9)
        return event("read")
    # A file that says all is refused only where it can be read in two ways.
    assert not says_all or "came twice" in refusal or "--decimal" in refusal
    return event("refused")
