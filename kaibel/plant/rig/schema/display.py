"""The rig file's table of the units in which values are shown."""

from typing import Annotated

from pydantic import StringConstraints, ValidationInfo, field_validator

from kaibel.plant.rig.schema.base import Name, Table
from kaibel.plant.units.conversion import conversion
from kaibel.plant.units.liquids import Liquid
from kaibel.plant.units.parsing import share

Unit = Annotated[str, StringConstraints(strip_whitespace=True, min_length=1, max_length=20)]


class Display(Table):
    """The defaults are the units in which values are stored."""

    temperature: Unit = "°C"
    pressure: Unit = "kPa"
    power: Unit = "kW"
    flow: Unit = "mol/min"
    fraction: Unit = "fraction"
    """Of funnels and splits."""
    composition: Unit = "mol/mol"
    """A mass basis, such as wt%, gives each estimated mole fraction a twin tag by mass."""
    tags: dict[Name, Unit] = {}
    """Units for single tags, which override the above."""

    @field_validator("temperature", "pressure", "power", "flow", "fraction")
    @classmethod
    def _has_the_right_dimension(cls, unit: str, info: ValidationInfo) -> str:
        conversion(unit, cls.model_fields[str(info.field_name)].default, Liquid(("water",)))
        return unit

    @field_validator("composition")
    @classmethod
    def _states_its_basis(cls, unit: str) -> str:
        if (share(unit) or (1.0, None))[1] not in ("mole", "mass"):
            raise ValueError(f'should be "mol/mol", "mol%", "g/g" or "wt%", not {unit!r}')
        return unit

    @property
    def by_mass(self) -> bool:
        return share(self.composition) in ((1.0, "mass"), (0.01, "mass"))

    @property
    def by_stored_unit(self) -> dict[str, str]:
        """The unit shown for each stored unit."""
        fields = type(self).model_fields
        units = {fields[key].default: unit for key, unit in self if key != "tags"}
        if self.by_mass:
            in_percent = share(self.composition) == (0.01, "mass")
            units |= {"g/g": self.composition, "mol/mol": "mol%" if in_percent else "mol/mol"}
        return units
