"""One table, in the layouts of loggers and historians. The files are written for these tests."""

import io
import math
from datetime import datetime, time, timedelta

import numpy as np
import pytest
from nptdms import ChannelObject, TdmsWriter

from kaibel.history.files.run_file import read_run
from kaibel.history.tables.options import ReadOptions
from kaibel.plant.errors import InputError
from kaibel.plant.rig import override_rig
from tests.history.scan_helpers import at
from tests.history.table_files import saved, xlsx

A, B = "2026-03-02 08:00:00", "2026-03-02 08:00:05"
START, DAY = {"start": "2026-03-02T08:00Z"}, {"date": "2026-03-02"}
CLEAN = f"time,T02,heater\n{A},74,1.8\n{B},,1.5\n"
LONG = (
    f"Tag,Time,Value,Quality\nT02,{A},74,Good\nheater,{A},1.8,Good\n"
    f"T02,{B},0,Bad\nheater,{B},1.5,Good\n"
)
LOCAL = [at(second).replace(tzinfo=None) for second in (0, 5)]


@pytest.fixture
def read(rig, tmp_path):
    def read(content, rig=rig, **options):
        options = {"timezone": "UTC", "impossible": "refuse"} | options
        return read_run(saved(tmp_path / "run.dat", content), rig, ReadOptions(**options))

    return read


def timed(first, second, header="time"):
    return CLEAN.replace(A, first).replace(B, second).replace("time", header)


def other_units(header):
    """165.2 °F and 1800 W."""
    return f"{header}\n{A},165.2,1800\n{B},,1500\n"


def with_quality(header, good, bad):
    return f"time,T02,{header},heater\n{A},74,{good},1.8\n{B},70,{bad},1.5\n"


def long_with(header, good, bad):
    return LONG.replace("Good", good).replace("Bad", bad).replace("Quality", header)


def lvm(names, units, rows, x0="0\t0", step="5\t5"):
    return (
        "LabVIEW Measurement\t\nSeparator\tTab\nDecimal_Separator\t,\n***End_of_Header***\t\n\n"
        f"Date\t2026/03/02\nTime\t08:00:00\nY_Unit_Label\t{units}\t\nX_Dimension\tTime\n"
        f"X0\t{x0}\nDelta_X\t{step}\n***End_of_Header***\nX_Value\t{names}\tComment\n{rows}"
    )


def tdms(*channels, later=()):
    content = io.BytesIO()
    with TdmsWriter(content) as writer:
        for segment in filter(None, (channels, later)):
            writer.write_segment([ChannelObject(*channel) for channel in segment])
    return content.getvalue()


def waveform(unit, step=5.0):
    return {"unit_string": unit, "wf_start_time": np.datetime64(A), "wf_increment": step}


WAVEFORMS = tdms(
    ("Slow", "T02", np.array([165.2], "f4"), waveform("Deg F", 10.0)),
    ("Fast", "heater", np.array([1800, 1500]), waveform("W")),
)
SAME = {
    # Units
    "suffixes": (other_units("time,T02_degF,heater_W"), {}),
    "after a space": (other_units("time,T02 °F,Heater in W"), {}),
    "two brackets": (other_units("time,T02 [°F] (top),heater {Watt}"), {}),
    "row above": (other_units(",°F,W\ntime,T02,heater"), {}),
    "names above": (other_units(",T02,heater\ntime,°F,W"), {}),
    "below descriptions": (other_units("time,T02,heater\n,top stage,the reboiler\n,F,W"), {}),
    "labelled rows": (other_units("Ch,1,2\nTag,T02,heater\nType,K,DC\nUnit,°F,W"), {}),
    "a thermocouple's type": (CLEAN.replace("heater\n", "heater\nType,K,DC\n"), {}),
    "in the preamble": (other_units("# Temperature unit: F\nPower units,W\ntime,T02,heater"), {}),
    "in a title": (other_units("Temperatures in °F\nheater unit = W\ntime,T02,heater"), {}),
    "mapped with a suffix": (
        other_units("time,Top degF,P_el_W"),
        {"columns": {"Top degF": "T02", "P_el_W": "heater"}},
    ),
    **{
        lines: (other_units(f"{lines}\ntime,T02,heater"), {})
        for lines in (
            "# units: time=s, T02=degF, heater=W",
            "Channel 1: T02 (°F)\n# heater in W",
            "Scale: Fahrenheit\nEinheit: W",
            "Channel,Name,Unit\n1,T02,°F\n2,heater,W\n",
            "T02,°F,,\nheater,W,,\nRun 7",
        )
    },
    "mapped, joined to its unit": (
        other_units("time,tempF,Watts"),
        {"columns": {"tempF": "T02", "Watts": "heater"}},
    ),
    "unnamed columns of units": (f"time,T02,,heater,\n{A},165.2,°F,1800,W\n{B},,°F,1.5,kW\n", {}),
    "a currency format": (
        xlsx(S=[["time", "T02", "heater"], [A, (165.2, "0.0 [$°F-409]"), 1.8], [B, None, 1.5]]),
        {},
    ),
    "cell formats": (
        xlsx(
            Data=[
                ["time", "T02", "heater"],
                [LOCAL[0], (165.2, '0.0 "°F"'), (1800, r"0.0,\ \k\W")],
                [LOCAL[1], None, (1500, '#,##0" W";[Red]-0')],
            ]
        ),
        {},
    ),
    # Missing values
    **{
        word: (CLEAN.replace(",,", f",{word},"), {})
        for word in (
            *("+9.90000000E+37", "-9999", "99999.9", "-999.9", "7999", "3276.7", "850", "-200"),
            *("+OVER", "BURNOUT", "Open TC", "+++++++", "-1.#IND", "I/O Timeout", "x", ">1372"),
            *("1E+20", "1.79769313486232E+308", "--.-", "(null)", "T/C Open", "Err.", "No Sample"),
        )
    },
    "a code in another unit": (other_units("time,T02 [F],heater [W]").replace(",,", ",9999,"), {}),
    "a quality column": (f"time,T02,T02_quality,heater\n{A},74,OK,1.8\n{B},0,Bad,1.5\n", {}),
    "repeated quality": (f"time,T02,Status,heater,Status\n{A},74,192,1.8,Good\n{B},7,0,1.5,\n", {}),
    **{
        f"wide, {header}": (with_quality(header, good, bad), {})
        for header, good, bad in (
            ("Quality T02", 192, 0),
            ("T02 Quality Code", 192, 516),
            ("T02 (Quality)", "Good", "Bad"),
            ("T02_ok", 1, 0),
            ("T02_q", 0, "0x80000000"),
            ("T02_err", 0, 1),
        )
    },
    **{
        f"long, {header}": (long_with(header, good, bad), {})
        for header, good, bad in (
            ("Tag Quality", "192 (Good)", "0 (Bad)"),
            ("dataintegrity", "192", "-2147483136"),
            ("State", "OK", "Fault"),
            ("IsBad", "False", "True"),
        )
    },
    "a value and a quality below each name": (
        f",T02,,heater,\nTime,Value,Quality,Value,Quality\n{A},74,192,1.8,192\n{B},70,0,1.5,192\n",
        {},
    ),
    "the state of the plant": (with_quality("Status", "OK", "Off").replace(",70,", ",,"), {}),
    "an uncertainty": (with_quality("T02_error", 0.1, 0.2).replace(",70,", ",,"), {}),
    # Times
    **{
        first: (timed(first, second), {})
        for first, second in (
            ("2026-03-02 08.00", "2026-03-02 08.00.05"),
            ("02.03.2026 08.00.00", "02.03.2026 8.00.05"),
            ("2026-03-02_08-00-00", "2026-03-02-08.00.05.000"),
            ("20260302080000", "20260302080005"),
            ("20260302 0800", "20260302T080005Z"),
            ("2026-03-02 08h00", "2026/03/02 08:00:05:000"),
            ("02MAR2026:08:00:00", "02/Mar/2026:09:00:05 +0100"),
            ("2. März 2026 09:00 MEZ", "2026-03-02 09:00:05 CET"),
            ("2026-03-02 9:00 GMT+1", "2026-03-02 03:00:05 a.m. EST"),
            ("2026-03-02-08-00-00", "20260302080005000"),
            ("2026年3月2日 8時00分00秒", "2026/03/02 上午 08:00:05"),
            ("[2026-03-02 08:00:00]", "2026-03-02T09:00:05+01:00[Europe/Oslo]"),
            ("DT#2026-03-02-08:00:00", "Mon Mar 02 2026 09:00:05 GMT+0100 (Central European)"),
            ("1772438400000000000", "1772438405000000000"),
        )
    },
    "a stated order": (timed("02/03/2026,08:00", ",08:00:05", "Date (dd/mm/yyyy),Time"), {}),
    "a date with midnight": (timed("2026-03-02 00:00,0800", "46083,080005", "Date,Time"), {}),
    "a stated zone": ("Time zone,UTC+01:00\n" + CLEAN.replace(" 08", " 09"), {"timezone": None}),
    "a column of offsets": (
        timed("2026-03-02 09:00,+01:00", "2026-03-02 10:00:05,+02:00", "time,UTC offset"),
        {"timezone": None},
    ),
    "Unix time in its own unit": (timed("1772438400000", "1772438405000"), {"time_unit": "ms"}),
    "a clock without colons": (timed("080000", "080005"), DAY),
    "durations with milliseconds": (timed("00:00:00:000", "00:00:05:000"), START),
    "a time named by its unit": (timed("0", "5000", "ms"), START | {"columns": {"ms": "time"}}),
    "a time that is no unit": (timed("0", "5", "Tid"), START | {"columns": {"Tid": "time"}}),
    "a stated start": (f"Start time:,{A}\n" + timed("0", "5", "t [s]"), {}),
    "a start that agrees": (CLEAN, START),
    "times of day": (timed("8:00:00 AM", "8:00:05 AM"), DAY),
    "times of day from the start": (timed("08:00:00", "08:00:05"), START),
    "seconds of the day": (timed("28800", "28805"), DAY),
    "durations": (timed("0:00:00", "0 days 00:00:05"), START),
    "minutes and seconds": (timed("00:00", "00:05", "Time (mm:ss)"), START),
    "a unit in the time": (timed("0 min", "5 s"), START),
    "beside elapsed time": (timed(f"0,{A}", f"5,{B}", "Time (s),Timestamp"), {}),
    "a workbook's date and time": (
        xlsx(
            Data=[
                ["Date", "Time", "T02", "heater"],
                [LOCAL[0].date(), time(8), 74, 1.8],
                [LOCAL[0].date(), timedelta(hours=8, seconds=5), None, 1.5],
            ]
        ),
        {},
    ),
    # Layouts
    "long": (LONG, {}),
    "long, OPC codes": (LONG.replace("Good", "192").replace("Bad", "24"), {}),
    "long, OPC UA codes": (LONG.replace("Good", "0").replace("Bad", "0x80310000"), {}),
    "long, by tag, with units": (
        f"Time;Name;Value;Unit\n{A};T02.PV;165,2;°F\n{A};FI-9;on;\n{B};heater;1500;W\n"
        f"{A};heater;1,8;kW\n",
        {},
    ),
    "long, mapped": (
        LONG.replace("T02", "TI-101").replace("Tag,Time,Value", "Stelle,Zeit,Wert"),
        {"columns": {"TI-101": "T02", "Zeit": "time", "Wert": "value"}},
    ),
    "a time for each": (f"Time,T02,Time,heater\n{A},74,{A},1.8\n,,{B},1.5\n", {}),
    "numbered times": (f"Time,T02,Time.1,heater\n{A},74,{B},1.5\n,,{A},1.8\n", {}),
    "unnamed times": (f",T02,,heater\n{A},74,{B},1.5\n,,{A},1.8\n", {}),
    "times after their values": (f"T02,Time,heater,Time\n74,{A},1.5,{B}\n,,1.8,{A}\n", {}),
    "limits below the header": (CLEAN.replace("heater\n", "heater\nHigh limit,120,3\n"), {}),
    "zeros after a power cut": (CLEAN + "\0" * 500, {}),
    "named times": (f"T02 Time,T02 ValueY,heater Time,heater\n{A},74,{A},1.8\n,,{B},1.5\n", {}),
    "no header": (CLEAN[16:], {"columns": {"#1": "time", "#2": "T02", "#3": "heater"}}),
    "joined files": (
        f"Run 7\ntime,T02,heater\n,C,kW\n{A},74,1.8\n" + f"Run 7\ntime,T02,heater\n,C,kW\n{B},,1.5",
        {},
    ),
    "a footer": (CLEAN + "\nMean,74,1.65\n*** End of data ***\n", {}),
    "a row commented out": (f"n,time,T02,heater\n1,{A},74,1.8\n# 2,{A},9,9\n3,{B},,1.5\n", {}),
    # Instruments
    "LVM": (lvm("T02\theater", "Deg F\tkW", "0\t165,200\t1,800\n5\tNaN\t1,500\n"), {}),
    "LVM with a time for each": (
        lvm("T02\tX_Value\theater", "Deg C\t\tW", "0\t74\t0\t1800\n\t\t5\t1500\n", step="9\t\t5"),
        {},
    ),
    "LVM with a special block": (
        lvm(
            "T02\theater",
            "C\tkW",
            "0\t74\t1,8\n***Start_Special***\n1\t2\t3\n***End_Special***\n5\t\t1,5",
        ),
        {},
    ),
    "LVM with no date": (
        lvm("T02\theater", "C\tkW", "0\t74\t1,8\n5\t\t1,5").replace("2026/03/02", "1904/01/01"),
        START,
    ),
    "TDMS in milliseconds": (
        tdms(
            ("Log", "T02", np.array([165.2]), waveform("") | {"Unit": "degF"}),
            (
                "Log",
                "heater",
                np.array([1.8, 1.5]),
                waveform("kW", 5000.0) | {"wf_xunit_string": "ms"},
            ),
        ),
        {},
    ),
    "TDMS with a channel of seconds": (
        tdms(
            ("Log", "Timestamp", np.array([3855283200.0, 3855283205]), waveform("", 1.0)),
            ("Log", "T02", np.array([74, np.nan]), waveform("C", 1.0)),
            ("Log", "heater", np.array([1.8, 1.5]), waveform("kW", 1.0)),
        ),
        {},
    ),
    "WinCC": (
        '"VarName";"TimeString";"VarValue";"Validity";"Time_ms"\n'
        '"T02";"02.03.2026 08:00:00";74,0;1;46083333333,3\n'
        '"heater";"02.03.2026 08:00:00";1,8;1;46083333333,3\n'
        '"$RT_OFF$";"02.03.2026 08:00:02";0;2;46083333356,5\n'
        '"T02";"02.03.2026 08:00:05";0;0;46083333391,2\n'
        '"heater";"02.03.2026 08:00:05";1,5;1;46083333391,2\n"$RT_COUNT$";6;;;;\n',
        {},
    ),
    "Ignition": (
        LONG.replace("Tag,Time", "path,t_stamp").replace("T02", "[default]Column/T02"),
        {"columns": {"[default]Column/T02": "T02"}},
    ),
    "Keysight, with a time for each": (
        "Scan,101 <T02>(Time stamp),101 <T02>(C),102 <heater>(Time stamp),102 <heater>(W)\n"
        f"1,{A}:000,74,{A}:000,1800\n2,{B}:000,9.9E+37,{B}:000,1500\n",
        {},
    ),
    "TDMS waveforms": (WAVEFORMS, {}),
    "TDMS with a time channel": (
        tdms(
            ("Log", "T02", np.array([74, np.nan])),
            ("Log", "heater", np.array([1.8, 1.5])),
            ("Log", "Stamp", np.array([A, B], "datetime64[us]")),
        ),
        {"timezone": "Europe/Oslo"},
    ),
    "Campbell TOA5": (
        '"TOA5","Rig","CR1000X","1","OS","CPU:rig.CR1X","1","Fast"\n'
        '"TIMESTAMP","RECORD","T(1)","heater_Avg","heater_Max"\n"TS","RN","Deg F","W","W"\n'
        f'"","","Smp","Avg","Max"\n"{A}",0,165.2,1800,1900\n"{B}",1,"NAN",1500,1900\n',
        {"columns": {"T(1)": "T02"}},
    ),
    "Keysight BenchLink": (
        "Name:,Data Instr INSTR\nAcquisition Date:,3/2/2026 7:59:58 AM\n"
        "Channel,Name,Function,Range,Scale,Units,Gain\n101,T02,Temp (Type K),None,False,F,1\n"
        "Scan Control:,Start Action:,Immediately,Stop Action:,User Terminated\n"
        "Scan,Time,101 (F),Alarm 101,102 <heater> (W),Alarm 102\n"
        "1,3/2/2026 08:00:00:000,165.2,0,1800,0\n"
        "2,3/2/2026 08:00:05:000,-9.9E+37,0,1500,0\n".encode("utf-16"),
        {"date_order": "mdy"},
    ),
    "Keysight BenchVue": (
        "Address,USB0\nModel,DAQ970A\n\n"
        "Scan Sweep Time (Sec),Scan Number,101 (°F)- T02,102 (W)- heater\n"
        f"{A}.000,1,165.2,1800\n{B}.000,2,9.9E+37,1500\n",
        {},
    ),
    "Graphtec": (
        "Vendor,GRAPHTEC Corporation\nModel,GL840\nStart time,2026-03-02,07:59:59\nAMP Settings\n"
        'CH,Signal name,Input,Range,Filter,Span\nCH1, "T02",TEMP,TC_K,5,200.0,20.0,degF\n'
        'CH2, " CH 2",DC,5V,Off,3000,0,W\nData\nNumber,Date&Time,ms,CH1,CH2,Alarm1-10,AlarmOut\n'
        "NO.,Time,ms,degF,W,A1234567890,A1234\n"
        f"1,{A},000,+ 165.2,+1800,LLLLLLLLLL,LLLL\n2,{B},000,BURNOUT,+1500,LLLLLLLLLL,LLLL\n",
        {"columns": {"CH2": "heater"}},
    ),
    "Yokogawa": (
        "YREC\nMeasure Data\tVersion 1.01\nModel\tGX10\nTime Zone\t540\nCh\t0001\t0002\tMessage\n"
        "Ch Id\t\t\t \nTag\tT02\t\t \nUnit\t°F\tW\t \nType\tMeas\tMeas\tMessage\n"
        f"Kind\tInst\tInst\tCount\nSampling Data\n{A}\t165.2\t1800\t0\n{B}\t999999999\t1500\t0\n",
        {"columns": {"0002": "heater"}},
    ),
    "Yokogawa, converted": (
        ",,Ch.,CH001,CH002\n,,Tag,T02,heater\n,,Unit,°F,W\nDate,Time,sec,,\n"
        "2026/03/02,08:00:00,0.000,165.2,1800\n2026/03/02,08:00:05,0.000,+OVER,1500\n",
        {},
    ),
    "PicoLog": (
        '"","T02 Last (F)","T02 Ave. (F)","T02 Min. (F)","heater Ave. (W)"\n'
        '"1772438400","165.2","165","164","1800"\n"1772438405","","","","1500"\n',
        {},
    ),
    "PicoLog, elapsed": (
        other_units(",T02 Ave. (F),heater (W)").replace("2026-03-02 08", "00"),
        START,
    ),
}


@pytest.mark.parametrize("name", SAME)
def test_each_layout_gives_the_clean_result(read, name):
    content, options = SAME[name]
    run = read(content, **options)
    assert run.times == [at(0), at(5)]
    np.testing.assert_equal(run.values, {"T02": [74, math.nan], "heater": [1.8, 1.5]})


REFUSED = [
    (other_units("time,T02 [F],heater [W]"), {"temperature_unit": "K"}, "-unit K contradicts"),
    (other_units("time,T02 [F],heater [W]"), {"columns": {"T02": "T02[C]"}}, "contradicts"),
    (other_units("time,T02 [F],heater [W]\n,K,W"), {}, "in 'K' and in 'F'"),
    (other_units("time,T02 [F],heater [kW]"), {}, "says kW, but the values look like W"),
    (CLEAN.replace("heater", "heater %"), {}, "heater is in '%'"),
    (CLEAN.replace("heater", "pressure [barg]"), {}, "pressure is in 'barg'"),
    (CLEAN.replace("heater", "estop"), {}, "line 2: estop is 1.8"),
    (f"time,estop\n{A},open\n", {}, "'open', which is not a number"),
    (CLEAN, {"start": "2026-03-02T09:00Z"}, "--start contradicts"),
    (CLEAN, {"date": "2026-03-03"}, "--date contradicts"),
    (CLEAN, {"time_unit": "min"}, "--time-unit contradicts"),
    (timed("1772438400", "1772438405"), {"start": "2026-03-03T00:00Z"}, "--start contradicts"),
    (timed("0", "5", "time_min"), START | {"time_unit": "s"}, "--time-unit s contradicts"),
    (timed(A, B, "time (UTC)"), {"timezone": "Europe/Oslo"}, "--timezone Europe/Oslo contradicts"),
    (SAME["a stated order"][0], {"date_order": "mdy"}, "--date-order mdy contradicts"),
    (SAME["a stated start"][0], {"start": "2026-03-02T09:00Z"}, "--start contradicts"),
    (SAME["LVM"][0], {"start": "2026-03-02T09:00Z"}, "--start contradicts"),
    (SAME["LVM"][0], {"decimal": "point"}, "--decimal contradicts"),
    (SAME["LVM"][0] + lvm("T02\theater", "K\tW", "")[70:], {}, "units change here"),
    (lvm("T02\theater", "C\tkW", "\t74\t1\n", step="5\t1"), {}, "different rates"),
    (WAVEFORMS[:-3], {}, "cut short"),
    (WAVEFORMS[:20] + b"\xff" * 60, {}, "damaged|empty|cut short"),
    (timed("2026-03-02,9.5", "2026-03-02,9.75", "date,time"), {}, "what does the time '9.5' count"),
    (timed("2026-07-02 08:00 CET", B), {}, "'CET' is not a zone in use"),
    (timed("2026-03-02", "2026-03-03"), {}, "not a date with a time of day"),
    (timed("12:59:59", "01:00:00"), DAY, "the time goes back"),
    (timed("23:00:00", "11:30:00"), DAY, "if this is the next day, add a column"),
    (timed("5", "0"), START, "if the count starts again here, split"),
    (",T02\n0,74\n1,75\n", START, "column time is missing"),
    (LONG + f"T02.PV,{B},75,Good\n", {}, "'T02' and 'T02.PV' are both T02"),
    *(
        (content, {"timezone": "Europe/Oslo", "columns": columns}, "Oslo contradicts")
        for content, columns in (
            ("# All times UTC\n" + CLEAN, {}),
            (f"Timezone,UTC\ntime,T02\n{A},74\n", {}),
            ("Time zone: UTC+00:00 (London)\n" + CLEAN, {}),
            (timed(A, B, "UTCTime"), {"UTCTime": "time"}),
            (timed(f"{A},UTC", f"{B},UTC", "time,timezone"), {}),
            (timed("2026-03-02,08:00", "2026-03-02,08:01", "Date (UTC),Time"), {}),
        )
    ),
    (CLEAN.replace("T02", "TC1_mV"), {"columns": {"TC1_mV": "T02"}}, "T02 is in 'mV'"),
    (CLEAN.replace("heater", "Q %"), {"columns": {"Q %": "heater"}}, "heater is in '%'"),
    (CLEAN.replace("T02", "Top_degF"), {"columns": {"Top_degF": "T02[C]"}}, "contradicts"),
    (xlsx(S=[["time", "heater"], [A, (2, '0.0" V"')]]), {}, "formatted as 'V'"),
    (xlsx(S=[["time", "T02"], [A, False]]), {}, "T02 is 'False'"),
    (timed("1.77244E+12", "1.77244E+12"), {}, "lost its last digits"),
    (timed("0.3333", "0.3334"), DAY, "what does the time '0.3333' count"),
    (f",T02,\nTime,Min,Max\n{A},73,75\n", {}, "columns 2 and 3 are both T02"),
    (
        tdms(
            ("Log", "T02", np.array([74.0]), waveform("C")),
            later=[("Log", "T02", np.array([75.0]), {"wf_start_time": np.datetime64(B)})],
        ),
        {},
        "start of T02 changes",
    ),
    (LONG, {"columns": {"TI-7": "T06"}}, "no column 'TI-7'"),
    (CLEAN + f"Mean,74,1\n{B},74,1\n", {}, "line 4: this summary is followed"),
]


@pytest.mark.parametrize(("content", "options", "message"), REFUSED, ids=[r[2] for r in REFUSED])
def test_a_contradiction_or_a_doubt_is_refused(read, content, options, message):
    with pytest.raises(InputError, match=message):
        read(content, **options)


def test_a_number_is_a_code_only_where_it_cannot_be_a_reading(read):
    run = read(f"time,pressure [mbar],heater [W],boilup\n{A},999.9,999,2.5\n{B},9999,-999,9999\n")
    np.testing.assert_equal([*run.values.values()], [[v, math.nan] for v in (99.99, 0.999, 2.5)])
    assert "3 missing, of which 3 rejected" in "\n".join(run.describe())


@pytest.mark.parametrize(
    ("content", "options"),
    [
        ("time,T02\n23:59:55,1\n00:00:00,2\n00:00:05,3\n", DAY),
        ("time,T02\n86395,1\n0,2\n5,3\n", DAY),
        ("date,time,T02\n2026-03-02,23:59:55,1\n,24:00:00,2\n2026-03-03,0:00:05,3\n", {}),
        ("time,T02\n23:59:55,1\n24:00:00,2\n1.00:00:05,3\n", {"start": "2026-03-02T00:00Z"}),
        ("time,T02\n2026-03-03 00:00:05,3\n2026-03-03 00:00,2\n2026-03-02 23:59:55,1\n", {}),
    ],
)
def test_a_run_goes_on_through_midnight(read, content, options):
    run = read(content, **options)
    assert run.times == [at(16 * 3600 + second) for second in (-5, 0, 5)]
    assert run.values["T02"].tolist() == [1, 2, 3]


@pytest.mark.parametrize("by_tag", [False, True])
@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("step_min", [20, 60])
def test_the_order_of_a_long_table_settles_the_repeated_hour(read, by_tag, order, step_min):
    minutes = range(0, 241, step_min)
    clocks = [datetime(2026, 10, 25) + timedelta(minutes=m - 60 * (m >= 180)) for m in minutes]  # noqa: DTZ001
    rows = [(tag, f"{c},{m / 10}") for c, m in zip(clocks, minutes, strict=True) for tag in "26"]
    rows = sorted(rows[::order], key=lambda row: row[0] * by_tag)
    run = read(
        "tag,time,value\n" + "".join(f"T0{t},{r}\n" for t, r in rows), timezone="Europe/Oslo"
    )
    assert (run.elapsed_s / 600).tolist() == run.values["T06"].tolist() == [m / 10 for m in minutes]


def test_a_row_of_units_far_above_the_header_gives_each_column_its_own(read):
    run = read(f"Units,°F,°C\nInterval,5 s\n\ntime,T02,T06\n{A},122,76\n")
    np.testing.assert_equal(run.values, {"T02": [50], "T06": [76]})


def test_a_workbooks_duration_keeps_the_days_that_its_format_hides(read):
    run = read(xlsx(S=[["time", "T02"], [(0, "h:mm"), 74], [(1.5, "h:mm"), 75]]), **START)
    assert run.times == [at(0), at(36 * 3600)]


def test_a_column_of_milliseconds_is_added(read):
    run = read(f"Date&Time,ms,T02\n{A},200,74\n{A},400,74\n")
    assert run.times == [at(0.2), at(0.4)]


def test_a_labs_own_tags_match_whatever_their_punctuation_unless_two_are_alike(read, rig):
    sensor = {"kind": "other", "unit": "g"}
    own = override_rig(
        rig,
        {f"sensors.{tag}": sensor for tag in ("WI-101", "WI-1-02", "WI-10-2")} | {"devices": None},
    )
    run = read(f"time,wi_101 [kg],WI-10-2_kg,WI102,feed (L/h)\n{A},1,2,3,2.5\n", own)
    assert {tag: values[0] for tag, values in run.values.items()} == pytest.approx(
        {"WI-101": 1000, "WI-10-2": 2000, "feed": 0.628}, rel=1e-3
    )
