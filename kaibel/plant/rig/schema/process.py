"""The rig file's tables for the process: mixture, feed, column and products."""

from math import nan
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from kaibel.plant.rig.schema.base import Fraction, Name, NonNegative, Pair, Positive, Table, Text

CONDENSER = "condenser"
REBOILER = "reboiler"
MAX_STAGES = 1000
DERIVED = nan
"""The default of a value that the loader works out from others: see `derived_values`."""


class WilsonPair(Table):
    """ln Λ12 = a[0] + b_k[0] / T and ln Λ21 = a[1] + b_k[1] / T."""

    pair: Annotated[list[Text], Field(min_length=2, max_length=2)]
    a: Pair
    b_k: Pair
    source: Text


class Antoine(Table):
    """log10(p / Pa) = a - b / (T / K + c)."""

    a: Annotated[float, Field(gt=6, lt=20)]
    b: Positive
    c: float


class StatedProperties(Table):
    """Of a component that the databank lacks, near its boiling point."""

    heat_of_vaporisation_kj_mol: Positive
    heat_capacity_kj_mol_k: Annotated[float, Field(gt=0, le=2)]
    molar_volume_ml: Positive


class Mixture(Table):
    components: Annotated[list[Text], Field(min_length=2, max_length=20)]
    vle: Literal["wilson", "raoult", "constant_alpha", "peng_robinson"]
    heat_of_vaporisation_kj_mol: Positive = DERIVED
    properties: dict[str, StatedProperties] = {}
    wilson: list[WilsonPair] = []
    antoine: dict[str, Antoine] = {}
    relative_volatility: list[Positive] = []
    boiling_point_c: list[Annotated[float, Field(gt=-200, lt=600)]] = []
    boiling_point_correction_k: list[Annotated[float, Field(ge=-20, le=20)]] = []
    """How much higher each component boils than its data say."""
    ln_activity_correction: list[Annotated[float, Field(ge=-3, le=3)]] = []
    """Added to each pair's ln γ at infinite dilution. The pairs are 1-2, 1-3, …, 2-3, and so on."""


class Feed(Table):
    composition: list[Fraction]
    q: Fraction = DERIVED
    temperature_c: Annotated[float, Field(ge=-100, le=400)] | None = None
    liquid_to: Name
    vapour_to: Name

    @model_validator(mode="after")
    def _condition_is_given_once(self) -> Self:
        if ("q" in self.model_fields_set) == (self.temperature_c is not None):
            raise ValueError("give either `q` or `temperature_c`")
        return self


class Outlet(Table):
    """Where a stream goes: the fraction named `split` to `split_to`, and the rest to `to`."""

    to: Name
    split: Name | None = None
    split_to: Name | None = None

    @model_validator(mode="after")
    def _split_is_whole(self) -> Self:
        if (self.split is None) != (self.split_to is None):
            raise ValueError("give both `split` and `split_to`, or neither")
        return self

    @property
    def targets(self) -> list[str]:
        return [self.to] if self.split_to is None else [self.to, self.split_to]


class Section(Table):
    name: Name
    stages: Annotated[int, Field(ge=1, le=MAX_STAGES)]
    holdup_mol: Positive
    efficiency: Annotated[float, Field(gt=0, le=1.2)] = 1.0
    liquid: Outlet
    vapour: Outlet


class Condenser(Table):
    holdup_mol: Positive
    subcooling_k: Annotated[float, Field(ge=0, le=100)] = 0.0
    """How far the reflux is below its boiling point."""
    liquid: Outlet


class Reboiler(Table):
    holdup_mol: Positive = DERIVED
    volume_l: Positive | None = None
    """At a level of 100 %. With it, the level reads volume; without it, moles."""
    level_percent: Annotated[float, Field(gt=0, le=100)] = 50.0
    """The level at which the reboiler holds `holdup_mol`."""
    product: Name
    vapour: Outlet

    @model_validator(mode="after")
    def _size_is_given_once(self) -> Self:
        if ("holdup_mol" in self.model_fields_set) == (self.volume_l is not None):
            raise ValueError("give either `holdup_mol` or `volume_l`")
        return self


class Column(Table):
    pressure_kpa: Annotated[float, Field(ge=1, le=2000)] = 101.325
    energy_balance: bool = False
    heat_loss_kw: NonNegative = 0.0
    pressure_drop_kpa: Annotated[float, Field(ge=0, le=100)] = 0.0
    """From the reboiler to the condenser, at the nominal outputs."""
    flooding_kw: Positive | None = None
    """The heat at which the packing floods."""
    split_sensitivity: Annotated[float, Field(ge=0, le=2)] = 0.0
    """The fall in ln(split / rest) of a vapour split, per relative excess of its side's liquid."""
    liquid_lag_s: Annotated[float, Field(ge=0.05)] = 1.0
    vapour_splits: dict[Name, Fraction] = {}
    condenser: Condenser
    sections: Annotated[list[Section], Field(min_length=1, max_length=50)]
    reboiler: Reboiler

    @property
    def reboiler_stage(self) -> int:
        """Stages count from 1 through the sections as listed; the reboiler comes last."""
        return sum(section.stages for section in self.sections) + 1

    def stage_ranges(self) -> dict[str, range]:
        """Each part's stage numbers, top to bottom. The condenser is stage 0."""
        ranges, first = {CONDENSER: range(1)}, 1
        for section in self.sections:
            ranges[section.name] = range(first, first + section.stages)
            first += section.stages
        ranges[REBOILER] = range(first, first + 1)
        return ranges

    def liquid_outlets(self) -> dict[str, Outlet]:
        return {CONDENSER: self.condenser.liquid} | {s.name: s.liquid for s in self.sections}

    def vapour_outlets(self) -> dict[str, Outlet]:
        return {REBOILER: self.reboiler.vapour} | {s.name: s.vapour for s in self.sections}


class Product(Table):
    component: Text
    min_purity: Fraction
