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
from kaibel.plant.thermodynamics.components import molar_mass

DRAWN = datetime(2026, 3, 2, 8, tzinfo=UTC)
S1 = {"methanol": 0.04, "ethanol": 0.94, "1-propanol": 0.02, "1-butanol": 0.0}
HEADER = "time,stream,methanol,ethanol,1-propanol,1-butanol\n"
AT = "2026-03-02T08:00:00Z"


@pytest.fixture
def read(rig, tmp_path):
    def read(content, basis=None, scale=None, **options):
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
