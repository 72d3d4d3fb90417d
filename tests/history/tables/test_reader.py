import math
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from kaibel.history.tables import reader, workbook
from kaibel.history.tables.options import ReadOptions
from kaibel.history.tables.reader import read_table
from kaibel.plant.errors import InputError
from tests.history.scan_helpers import at
from tests.history.table_files import xlsx

UNITS = {"T02": "°C", "heater": "kW", "estop": "bool"}
T0, T5 = "2026-03-02T08:00:00+00:00", "2026-03-02T08:00:05+00:00"
CLEAN = f"time,T02,heater\n{T0},74.25,1.5\n{T5},,1.75\n"
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
WITH_UNITS = CLEAN.replace("heater\n", "heater\n,°C,kW\n")
OSLO = {"timezone": "Europe/Oslo"}
LVM = (
    "LabVIEW Measurement\t\nWriter_Version\t2\nSeparator\tTab\nDecimal_Separator\t,\n"
    "Date\t2026/03/01\nTime\t07:00:00\n***End_of_Header***\t\n\n"
)


def segment(time, x0, rows):
    return (
        f"Channels\t2\t\t\nDate\t2026/03/02\t2026/03/02\t\nTime\t{time}\t{time}\t\n"
        f"X0\t{x0}\t{x0}\t\nDelta_X\t5,0\t5,0\t\n***End_of_Header***\t\t\t\n"
        f"X_Value\tT02\theater\tComment\n{rows}\n"
    )


def timed(first, second, header="time"):
    return CLEAN.replace(T0, first).replace(T5, second).replace("time", header)


SHEET = [
    ["Run 7"],
    ["Time", "T02", "heater"],
    [at(0).replace(tzinfo=None), 74.25, "1.5"],
    [at(5).replace(tzinfo=None), None, 1.75],
]


@pytest.fixture
def read(tmp_path):
    def read(content, texts=(), progress=None, **options):
        path = tmp_path / "run.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(path, UNITS, texts, options=ReadOptions(**options), progress=progress)

    return read


SAME = {
    **{e: (WITH_UNITS.encode(e), {}) for e in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252")},
    "dos code page": (WITH_UNITS.encode("cp850"), {"encoding": "cp850"}),
    "tabs and CRLF": (CLEAN.replace(",", "\t").replace("\n", "\r\n"), {}),
    "CR alone": (CLEAN.replace("\n", "\r"), {}),
    "decimal commas": ("sep=;\n" + GERMAN, {}),
    "quoted decimal commas": (f'time,T02,heater\n{T0},"74,25","1,5"\n{T5},,"1,75"', {}),
    "titles and blanks": ("Run 7, Monday\nDate,2 March\n\n" + CLEAN.replace("\n", "\n,,\n"), {}),
    "case and spaces": (CLEAN.replace("time,T02,heater", " Time , t02,HEATER\xa0"), {}),
    "repeated header": (CLEAN.replace(f"\n{T5}", f"\ntime,T02,heater\n{T5}"), {}),
    "missing marks": (CLEAN.replace(",,", ",#N/A,"), {}),
    "other units": (f"time,T02 [K],heater (W)\n{T0},347.4,1500\n{T5},,1750", {}),
    "units in cells": (CLEAN.replace("74.25", "165.65 °F"), {}),
    "thousands": (
        f"time;T02;heater / W\n{T0};74,25;1.500\n{T5};;1 750,0",
        {"decimal": "comma"},
    ),
    "mapped": (
        CLEAN.replace("time,T02", "Zeit,Dev1/ai0"),
        {"columns": {"zeit": "time", "Dev1/ai0": "T02"}},
    ),
    "mapped with a unit": (
        CLEAN.replace("T02", "TI (top)").replace("74.25", "347.4"),
        {"columns": {"TI": "T02[K]"}},
    ),
    "local": (timed("2026-03-02 09:00", "2026/03/02 9:00:05"), OSLO),
    "dotted": (timed("02.03.2026 09:00:00", "2.3.26 09:00:05"), {"timezone": "+01:00"}),
    "american": (
        timed("3/2/2026 3:00:00 AM", "3/2/2026 3:00:05 AM"),
        {"timezone": "america/new_york", "date_order": "mdy"},
    ),
    "month names": (timed("02-Mar-2026 08:00:00 UTC", '"Mon, March 2nd, 2026 09:00:05 +0100"'), {}),
    "date and time apart": (timed("02.03.2026,09:00:00", "02.03.2026,09:00:05", "Date,Time"), OSLO),
    "zone in the header": (timed(T0[:19], T5[:19], "time (UTC)"), {}),
    "excel serials": (timed("46083.375", "46083.3750578704"), OSLO),
    "unix": (timed("1772438400", "1772438405"), {}),
    "labview epoch": (timed("3855283200.0", "3855283205.0"), {}),
    "elapsed": (timed("0", "5"), {"start": T0}),
    "elapsed ms": (timed("0", "5000", "Elapsed [ms]"), {"start": "2026-03-02 09:00", **OSLO}),
    "lvm": (
        LVM + segment("09:00:00,000000001", "0,0", "0,0\t74,25\t1,5\n5,0\tNaN\t1,75\tok"),
        OSLO,
    ),
    "lvm without times": (LVM + segment("09:00:00", "0", "\t74,25\t1,5\n\t\t1,75"), OSLO),
    "lvm segments": (
        LVM + segment("09:00:00", "0", "0\t74,25\t1,5") + segment("09:00:05", "5", "5\t\t1,75"),
        OSLO,
    ),
    "xlsx": (xlsx(Notes=[["time to tidy up"]], Data=SHEET), {"timezone": "UTC"}),
    "xlsx sheet": (xlsx(A=SHEET[:3], B=SHEET), {"timezone": "UTC", "sheet": "b"}),
}


@pytest.mark.parametrize("name", SAME)
def test_each_way_of_saving_gives_the_clean_result(read, name):
    content, options = SAME[name]
    table = read(content, **options)
    assert table.times == [at(0), at(5)]
    np.testing.assert_allclose(table.numbers["T02"], [74.25, math.nan], rtol=1e-12)
    np.testing.assert_allclose(table.numbers["heater"], [1.5, 1.75], rtol=1e-12)


REFUSED = [
    ("", {}, "empty"),
    ("time,T02\n", {}, "no rows"),
    (",".join(f"c{n}" for n in range(3000)), {}, "more than 2,000 columns"),
    (b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1\0\0\0\0abc" * 9, {}, "save it as CSV or xlsx"),
    (xlsx(A=SHEET)[:900], {}, "damaged"),
    (xlsx(A=SHEET, B=SHEET), {}, r"\(A, B\); give --sheet"),
    (xlsx(A=SHEET), {"sheet": "Z"}, "no sheet 'Z'"),
    (CLEAN.replace("time", "Zeit"), {}, "column time is missing .found 'Zeit'.*--column"),
    ("time,TI-101\n1,2", {}, "found 'TI-101'.*--column"),
    (CLEAN, {"columns": {"TI-1": "T02"}}, "no column 'TI-1'"),
    (CLEAN, {"columns": {"T02": "T99"}}, "'T99' is no known name"),
    (CLEAN.replace("heater", "t02"), {}, "columns 2 and 3 are both T02"),
    (CLEAN.replace("heater", "heater [V]"), {}, "heater is in 'V'"),
    (CLEAN.replace("1.75", "1_75"), {}, "line 3: heater is '1_75'"),
    (CLEAN.replace("1.75", "1e999"), {}, "line 3: heater is '1e999'"),
    (CLEAN.replace("1.75", "1,75"), {}, "line 3: has 4 cells"),
    (CLEAN.replace("74.25", '"74.25'), {}, "line 2: a quotation mark is never closed"),
    (CLEAN[:-8], {}, "line 3: has 1 cell"),
    (CLEAN + "x" * 200_000, {}, "line 4: longer than"),
    (f"time;heater\n{T0};1,500", {}, "line 2: .*--decimal comma"),
    (GERMAN.replace("1,75", "1.750"), {}, "line 3: .*--decimal"),
    (GERMAN, {"decimal": "point"}, "line 2: T02 is '74,25'"),
    (CLEAN.encode("cp1252"), {"encoding": "rot13"}, "--encoding rot13 is unknown"),
    (WITH_UNITS.encode("cp850"), {}, "--encoding"),
    (timed(T0, ""), {}, "line 3: the time is missing"),
    (timed(T0, "Mean"), {}, "line 3: 'Mean' is not a date"),
    (timed(T0, "2026-02-30 08:00:00"), {}, "line 3: '2026-02-30' is not a date"),
    (timed("08:00:00", "08:00:05"), {}, "no date"),
    (timed(T0[:19], T5[:19]), {}, "line 2: .*--timezone"),
    (CLEAN, {"timezone": "Oslo"}, "--timezone 'Oslo' is unknown"),
    (timed("02/03/2026 08:00", "02/03/2026 08:01"), OSLO, "--date-order dmy for 02 March 2026"),
    (timed("13/03/2026 08:00", "03/14/2026 08:01"), OSLO, "line 3: .*same order"),
    (timed("0", "5"), OSLO, "--start"),
    (timed("46000", "46005"), OSLO, "--start"),
    (timed("0", "1e300"), {"start": T0}, "line 3: the time is out of range"),
    (timed("2026-03-29 01:59", "2026-03-29 02:30"), OSLO, "line 3: .*does not exist"),
    (timed("2026-10-25 02:10", "2026-10-25 02:20"), OSLO, r"came twice.*\+02:00.*\+01:00"),
]


@pytest.mark.parametrize(("content", "options", "message"), REFUSED, ids=[r[2] for r in REFUSED])
def test_a_file_that_is_broken_or_ambiguous_gets_a_message(read, content, options, message):
    with pytest.raises(InputError, match=f"run.csv.*{message}"):
        read(content, **options)


@pytest.mark.parametrize(
    "clocks",
    [
        ["10-25 01:40", "10-25 02:10", "10-25 02:40", "10-25 02:10", "10-25 02:40", "10-25 03:10"],
        ["03-29 01:10", "03-29 01:40", "03-29 03:10"],
    ],
)
def test_a_run_through_a_change_of_summer_time_is_evenly_spaced(read, clocks):
    table = read("time,T02\n" + "".join(f"2026-{clock},74\n" for clock in clocks), **OSLO)
    assert {step.total_seconds() for step in np.diff(table.times)} == {1800}


def test_one_date_that_is_not_ambiguous_settles_the_others(read):
    table = read(timed("12/03/2026 23:59", "13/03/2026 00:00"), **OSLO)
    assert [time.isoformat()[:10] for time in table.times] == ["2026-03-12", "2026-03-13"]


def test_switches_may_be_words(read):
    assert read(f"time,estop\n{T0},TRUE\n{T5},off").numbers["estop"].tolist() == [1, 0]


def test_text_columns_are_kept_but_their_code_page_is_never_guessed(read):
    content = f"time,T02,operator\n{T5},74,Åse\n{T0},75,007\n"
    assert read(content, ["operator"]).texts == {"operator": ["Åse", "007"]}
    with pytest.raises(InputError, match=r"line 2: .*--encoding"):
        read(content.encode("cp1252"), ["operator"])
    assert (
        read(content.encode("cp1252"), ["operator"], encoding="cp1252").texts["operator"][0]
        == "Åse"
    )


def test_a_long_file_reports_progress_and_one_past_a_limit_is_refused(read, monkeypatch):
    content, shares = GERMAN + f"{T5};74,5;1,799\n" * 4000, []
    assert read(content, progress=shares.append).numbers["heater"][-1] == 1.799
    assert shares == sorted(shares)
    assert 0 < shares[0] < shares[-1] == 1
    monkeypatch.setattr(reader, "MAX_ROWS", 1000)
    with pytest.raises(InputError, match="more than 1,000 rows"):
        read(content)
    monkeypatch.setattr(workbook, "MAX_WORKBOOK_BYTES", 100)
    with pytest.raises(InputError, match="unzipped"):
        read(xlsx(A=SHEET))


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(InputError, match=r"gone.csv: cannot be read"):
        read_table(tmp_path / "gone.csv", UNITS, options=ReadOptions())


@given(st.sampled_from(sorted(SAME)), st.integers(0, 10**6), st.binary(max_size=4))
def test_damage_never_gives_anything_but_a_table_or_a_message(tmp_path_factory, name, where, junk):
    content, options = SAME[name]
    data = content.encode() if isinstance(content, str) else content
    cut = where % len(data)
    path = tmp_path_factory.getbasetemp() / "damaged.csv"
    path.write_bytes(data[:cut] + junk + data[cut + 1 :])
    with suppress(InputError):
        table = read_table(path, UNITS, options=ReadOptions(**options))
        assert all(len(column) == len(table.times) for column in table.numbers.values())
        assert all(time.utcoffset() is not None for time in table.times)
