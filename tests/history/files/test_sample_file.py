import csv
from datetime import UTC, datetime

import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from kaibel.history.files.sample_file import read_sample_file, sample_csv
from kaibel.history.lab_samples import StoredSample
from kaibel.history.tables.options import ReadOptions
from kaibel.plant.errors import InputError
from kaibel.plant.lab_samples import lab_sample
from kaibel.plant.rig import override_rig
from kaibel.plant.thermodynamics.components import molar_mass
from tests.history.table_files import chemstation, shimadzu, xlsx

DRAWN = datetime(2026, 3, 2, 8, tzinfo=UTC)
S1 = {"methanol": 0.04, "ethanol": 0.94, "1-propanol": 0.02, "1-butanol": 0.0}
HEADER = "time,stream,methanol,ethanol,1-propanol,1-butanol\n"
AT = "2026-03-02T08:00:00Z"


@pytest.fixture
def read(rig, tmp_path):
    def read(content, basis=None, scale=None, rig=rig, **options):
        path = tmp_path / "gc.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_sample_file(path, rig, ReadOptions(**options), basis, scale).samples

    return read


@pytest.mark.parametrize(
    ("content", "options"),
    [
        (f"{HEADER}{AT},S1,0.04,0.94,0.02,0\n", {"basis": "mole"}),
        (f"{HEADER}{AT},s1,4,94,2,0\n{AT},S1,4 %,94 %,2 %,0\n", {"basis": "mole"}),
        (
            "GC 2\n\nDrawn;Product;Methanol;Ethanol;n-Propanol;Butanol\n;;mol%;mol%;mol%;mol%\n"
            "02.03.2026 09:00;S1;4,0;94,0;2,0;0\n".encode("utf-16"),
            {"timezone": "Europe/Oslo"},
        ),
        (
            f"time\tstream\tbasis\tMeOH\tethanol\tpropanol\tbutanol\n{AT}\tS1\tMole\t4\t94\t2\t0\n",
            {"columns": {"MeOH": "methanol"}},
        ),
    ],
)
def test_files_as_labs_save_them_give_the_same_sample(rig, read, content, options):
    assert [sample.id for sample in read(content, **options)] == [
        lab_sample(rig, DRAWN, "S1", S1).id
    ]


def test_a_workbook_in_mass_per_cent_with_undetected_components(rig, tmp_path):
    book = openpyxl.Workbook()
    book.active.append(
        ["time", "stream", "methanol [wt%]", "ethanol [wt%]", "butanol [wt%]", "vial"]
    )
    book.active.append([DRAWN.replace(tzinfo=None), "D", 96, 4, "n.d.", "Å-17"])
    book.save(tmp_path / "gc.xlsx")
    (sample,) = read_sample_file(tmp_path / "gc.xlsx", rig, ReadOptions(timezone="UTC")).samples
    assert sample.fractions == pytest.approx({"methanol": 0.97184, "ethanol": 0.02816}, abs=1e-5)
    assert (sample.drawn, sample.label) == (DRAWN, "Å-17")


def test_a_column_for_each_purity(read):
    samples = read(f"time,purity_D,purity_B\n{AT},0.97,\n2026-03-02T07:00:00Z,97.5,98\n")
    assert [(s.stream, dict(s.fractions)) for s in samples] == [
        ("D", {"methanol": 0.97}),
        ("D", {"methanol": 0.975}),
        ("B", {"1-butanol": 0.98}),
    ]


@pytest.mark.parametrize(
    ("content", "basis", "message"),
    [
        (f"{HEADER}{AT},S1,4,94,2,0\n", None, "line 2: are these by mole or by mass"),
        (f"{HEADER}{AT},S1,4,94,2,0\n{AT},S3,4,94,2,0\n", "mole", "line 3: there is no stream"),
        (f"{HEADER}{AT},S1,4,84,2,0\n", "mole", "add up to 90, not 100"),
        (f"{HEADER}{AT},S1,-4,94,2,0\n", "mole", "methanol is -4"),
        (f"{HEADER}{AT},S1,,94,,\n", "mass", "give every component"),
        (f"{HEADER}{AT},S1,0.8,,,\n", "mole", "a fraction or per cent"),
        (f"{HEADER}{AT},S1,,,,\n", "mole", "there are no results"),
        (f"{HEADER}02/03/2026 08:00,S1,4,94,2,0\n", "mole", "--date-order|--timezone"),
        (f"time,ethanol\n{AT},94\n", "mole", "column stream is missing"),
        (f"time,stream,basis,ethanol\n{AT},S1,area,94\n", "mole", "write mole or mass"),
        (f"time,stream,ethanol [area%]\n{AT},S1,94\n", "mole", "cannot be converted"),
        (f"time,stream,ethanol [mol%],methanol [wt%]\n{AT},S1,96,4\n", None, "both a mole and"),
        (f"time,stream,ethanol [wt%],methanol [wt%]\n{AT},S1,96,4\n", "mole", "file says mass"),
        (f"time,stream,propanol,n-propanol\n{AT},S2,94,94\n", "mole", "are one component"),
    ],
)
def test_what_is_wrong_or_ambiguous_is_named(read, content, basis, message):
    with pytest.raises(InputError, match=message):
        read(content, basis)


def test_an_export_reads_back_without_the_withdrawn_and_keeps_formulas_as_text(rig, read):
    kept = lab_sample(rig, DRAWN, "S1", S1, sd=0.002, label="=1+1")
    withdrawn = lab_sample(rig, DRAWN, "B", {"1-butanol": 0.5})
    content = sample_csv(
        rig, [StoredSample(kept, DRAWN), StoredSample(withdrawn, DRAWN, "withdrawn")]
    )
    assert b",'=1+1," in content
    assert [(sample.id, sample.sd) for sample in read(content)] == [(kept.id, 0.002)]


@given(st.lists(st.floats(1e-4, 1), min_size=4, max_size=4))
def test_mass_per_cent_gives_back_the_mole_fractions(rig, moles):
    masses = {name: n * molar_mass(name) for name, n in zip(S1, moles, strict=True)}
    percent = {name: 100 * mass / sum(masses.values()) for name, mass in masses.items()}
    sample = lab_sample(rig, DRAWN, "feed", percent, basis="mass")
    assert list(sample.fractions.values()) == pytest.approx(
        [n / sum(moles) for n in moles], abs=1e-7
    )


BY_MASS = {"methanol": 1.6, "ethanol": 94.0, "1-propanol": 4.4, "1-butanol": 0.0}
PEAKS = [("Methanol", 8), ("EtOH", 940), ("?", 3), ("n-Propanol", 88)]
FACTORS = {"methanol": 2, "ethanol": 1, "1-propanol": 0.5, "1-butanol": 1}
DRAWN_AT = {"drawn": [AT]}
LONG = "".join(f"{AT},S1,{name},{value * 7},{value}\n" for name, value in BY_MASS.items())


def in_unit(template, last="0", cells="1.6,94.0,4.4"):
    names = ",".join(template.format(name) for name in BY_MASS)
    return f"time,stream,{names}\n{AT},S1,{cells},{last}\n"


BY_MASS_FILES = {
    **{
        template: (in_unit(template), {})
        for template in (
            "{} (% m/m)",
            "{} [%(w/w)]",
            "{} wt.%",
            "wt% {}",
            "{}_mass_pct",
            "{} / Gew.-%",
        )
    },
    **{word: (in_unit("{} [wt%]", word), {}) for word in ("<0.01", "< LOQ", "BDL", "<5 ppm", "-0")},
    **{word: (in_unit("{} [wt%]", word), {}) for word in ("<L.O.Q.", "ND (<0.01)", "no peak")},
    "a unit in the limit alone": (in_unit("{}", "<0.01 %"), {"basis": "mass"}),
    "a basis in the title": ("GC results, % m/m\n" + in_unit("{}"), {}),
    "a rejected row": (
        in_unit("{} [wt%]", "0,ok").replace("\n", ",status\n", 1) + f"{AT},D,1,2,3,94,Rejected\n",
        {},
    ),
    "long, with merged cells and a qualifier": (
        f"Sampled,Sample point,Analyte,Qualifier,Result,Units\n{AT},S1,Methyl alcohol,,1.6,wt%\n"
        ",,ethanol,,94,wt%\n,,propanol,,4.4,wt%\n,,butanol,<,0.1,wt%\n",
        {},
    ),
    "a peak table with retention times": (
        "Sample name:,S1\nPeak,Time,Name,Area\n1,1.5,methanol,8\n2,1.8,ethanol,940\n"
        "3,2.6,propanol,88\n4,,Total,1036\n",
        DRAWN_AT,
    ),
    "ChemStation, with each peak twice": (
        chemstation("S1", ("FID1 A", [("?", area) for _, area in PEAKS]), ("FID1 A", PEAKS)),
        DRAWN_AT,
    ),
    "ChemStation, with peaks that have drifted": (
        chemstation("S1", ("FID1 A", [("?", 8), *PEAKS[1:]])),
        DRAWN_AT | {"columns": {"peak at 1.508": "methanol"}},
    ),
    "Shimadzu with decimal commas": (
        shimadzu("S1", PEAKS, ";").replace(".000", ",000") + "0,01;1,5\r\n" * 200,
        DRAWN_AT,
    ),
    "units in the cells": (in_unit("{}", "0", "1.6 wt%,94 wt%,44000 mg/kg"), {}),
    "long": ("time,stream,compound,area,amount [wt%]\n" + LONG, {}),
    "a dot in the time": (in_unit("{} [wt%]").replace(AT, "2026-03-02 09.00"), {"timezone": "+01"}),
    "per cent cells": (
        xlsx(
            GC=[
                ["time", "stream", *(f"{name} [wt%]" for name in BY_MASS)],
                [AT, "S1", (0.016, "0.0%"), (94, '0"%"'), 4.4, (0, "0%")],
            ]
        ),
        {},
    ),
    "area per cent": (in_unit("{} [area%]", "n.d.", "0.772,90.734,8.494"), {}),
    "ChemStation": (chemstation("S1 0900", ("FID1 A", [*PEAKS, ("butanol", 0)])), DRAWN_AT),
    "Shimadzu": (shimadzu("run7_s1", PEAKS), DRAWN_AT),
    "Shimadzu with commas": (shimadzu("7", PEAKS, ","), DRAWN_AT | {"stream": "S1"}),
}


@pytest.fixture(scope="module")
def with_gc(rig):
    return override_rig(rig, {"gc": {"basis": "mass", "response_factors": FACTORS}})


@pytest.mark.parametrize("name", BY_MASS_FILES)
def test_a_chromatographs_file_gives_the_same_sample(rig, with_gc, read, name):
    content, options = BY_MASS_FILES[name]
    (sample,) = read(content, rig=with_gc, **options)
    expected = lab_sample(rig, DRAWN, "S1", BY_MASS, basis="mass")
    assert (sample.drawn, sample.stream) == (DRAWN, "S1")
    assert sample.fractions == pytest.approx(expected.fractions, abs=1e-5)


def test_a_batch_of_reports_takes_a_time_for_each(with_gc, read):
    batch = shimadzu("D 1", PEAKS[:1]) + shimadzu("S1", PEAKS) + shimadzu("D 2", PEAKS[:2])
    times = [f"2026-03-02T0{hour}:00Z" for hour in (6, 7, 8)]
    found = read(batch, rig=with_gc, drawn=times)
    assert [(s.stream, s.drawn.hour) for s in found] == [("D", 6), ("S1", 7), ("D", 8)]
    assert found[0].fractions["methanol"] == 1
    with pytest.raises(InputError, match="two samples are of one stream"):
        read(batch, rig=with_gc, drawn=times[:1])


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (shimadzu("S1", PEAKS), {"drawn": ["2026-03-05T08:00Z"]}, "later than the injection"),
        (shimadzu("S1", PEAKS), DRAWN_AT | {"stream": "D"}, "--stream D contradicts"),
        (shimadzu("S1", PEAKS), DRAWN_AT | {"basis": "mass"}, "leave out --basis"),
        (shimadzu("S1", PEAKS + PEAKS[:1]), DRAWN_AT, "in an earlier row too"),
        (f"time,stream,ethanol [area%]\n{AT},S1,94\n", {}, "only with every peak"),
        (shimadzu("S1", PEAKS).partition("4\t6.0")[0], DRAWN_AT, "lacks 1 of its peaks"),
        (chemstation("S1", ("A", PEAKS)).decode("utf-16").partition("Totals")[0], {}, "cut short"),
        (in_unit("{} area", "0", "16,OVER,44"), {}, "ethanol area has no valid area"),
        (in_unit("{} area", "0", "16,9.9E+37,44"), {}, "ethanol area has no valid area"),
        (in_unit("{} [area%]", "0", ",94,4.4"), {}, "add methanol"),
        (f"time,stream,MeOH area,EtOH area,C3 peak\n{AT},S1,16,940,44\n", {}, "is C3 peak a"),
        ("GC-FID area percent\n" + in_unit("{}"), {"basis": "mole"}, "these are peak areas"),
        (f"time,stream,A vol%\n{AT},D,97\n", {"columns": {"A vol%": "methanol"}}, "in 'vol%'"),
        (f"Time (injection),purity_D\n{AT},97\n", {}, "not when it was drawn"),
        ("Injection Date,Time,purity_D\n2026-03-02,10:00,97\n", {}, "not when it was drawn"),
        (in_unit("{} [vol%]"), {}, "cannot be converted"),
        (in_unit("{} [wt%]"), {"scale": "fraction"}, "--scale fraction contradicts"),
        (in_unit("{} [wt%]"), {"columns": {"ethanol": "ethanol[mol%]"}}, "contradicts"),
        (f"time,purity_D [mol%]\n{AT},0.975\n", {}, "looks like a fraction"),
        (f"time,purity_D\n{AT},>99.9\n", {}, "not a number"),
        (xlsx(A=[["time", "purity_D"], [DRAWN.date(), 97]]), {"timezone": "UTC"}, "time of day"),
        ("time,purity_D\n2025-10-26 02:40,97\n2025-10-26 02:10,98\n", {"timezone": "CET"}, "twice"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "",
)
def test_a_doubtful_result_is_refused(with_gc, read, content, options, message):
    with pytest.raises(InputError, match=message):
        read(content, rig=with_gc, **options)


def test_areas_need_a_factor_for_each_component(rig, read):
    with pytest.raises(InputError, match=r"(?s)response factors.*not when it was drawn"):
        read(shimadzu("S1", PEAKS))
    with pytest.raises(InputError, match="no factor for ethanol, 1-propanol, 1-butanol"):
        override_rig(rig, {"gc": {"basis": "mass", "response_factors": {"methanol": 1}}})


def test_areas_beside_amounts_say_how_to_take_the_amounts(rig, read):
    content = "time,stream,compound,Area,Amount\n" + LONG
    with pytest.raises(InputError, match='--column "Amount=value"'):
        read(content)
    (sample,) = read(content, "mass", columns={"Amount": "value"})
    assert sample.id == lab_sample(rig, DRAWN, "S1", BY_MASS, basis="mass").id


def test_one_row_tells_the_scale_of_another_and_a_high_limit_is_not_zero(read):
    first, second = read(f"{HEADER}{AT},D,,0.025,<0.2,-999\n{AT},B,,,<LOD,0.98\n", "mole")
    assert first.fractions == {"ethanol": 0.025}
    assert second.fractions == {"1-propanol": 0, "1-butanol": 0.98}


def test_a_vials_number_is_no_comment(read):
    rows = "".join(f"{vial},{AT},{97 + n}\n" for n, vial in enumerate(["#1", "# 2", "3"]))
    assert [s.label for s in read(f"vial,time,purity_D\n# checked\n{rows}")] == ["#1", "# 2", "3"]


def test_a_sample_is_no_summary_whatever_its_first_cell(read):
    rows = "".join(f"{who},{AT},{97 + n}\n" for n, who in enumerate(["Max", "Bo", "End of run"]))
    assert len(read(f"note,time,purity_D\n{rows}Mean,,98\n")) == 3


@given(st.text("'=-+@;\t\n\" a,#", max_size=8))
def test_any_label_stays_text_in_an_export_and_comes_back(rig, tmp_path_factory, label):
    sample = lab_sample(rig, DRAWN, "S1", S1, label=label)
    path = tmp_path_factory.getbasetemp() / "labels.csv"
    path.write_bytes(sample_csv(rig, [StoredSample(sample, DRAWN)]))
    assert read_sample_file(path, rig).samples == [sample]
    for separator in ",;\t":
        with path.open(encoding="utf-8-sig", newline="") as file:
            cells = [cell for row in csv.reader(file, delimiter=separator) for cell in row]
        assert not any(cell.startswith(tuple("=+-@")) for cell in cells)
