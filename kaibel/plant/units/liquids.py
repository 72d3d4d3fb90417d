"""The liquid whose composition relates moles, mass and volume."""

from dataclasses import dataclass
from functools import cache

from kaibel.plant.errors import InputError
from kaibel.plant.thermodynamics.components import molar_mass

_TEMPERATURE_K = 293.15


@dataclass(frozen=True, slots=True)
class Liquid:
    """A mixture at 20 °C, whose components' volumes add. Data are looked up when first needed."""

    components: tuple[str, ...]
    fractions: tuple[float, ...] = (1.0,)
    """Mole fractions."""

    @property
    def molar_mass(self) -> float:
        """In g/mol."""
        return sum(x * molar_mass(name) for name, x in self._present())

    @property
    def molar_volume(self) -> float:
        """In mL/mol."""
        return sum(x * _molar_volume(name) for name, x in self._present())

    def _present(self) -> list[tuple[str, float]]:
        pairs, total = zip(self.components, self.fractions, strict=True), sum(self.fractions)
        return [(name, x / total) for name, x in pairs if x > 0]


@cache
def _molar_volume(name: str) -> float:
    """Of the saturated liquid in mL/mol, by the `thermo` package's best correlation of data."""
    from chemicals.identifiers import CAS_from_any  # late: these load pandas
    from thermo.volume import VolumeLiquid

    try:
        volume = VolumeLiquid(CASRN=CAS_from_any(name), MW=molar_mass(name), extrapolation=None)
        cubic_metres = volume.T_dependent_property(_TEMPERATURE_K)
    except ValueError:
        cubic_metres = None
    if not cubic_metres:
        raise InputError(f"the density of liquid `{name}` at 20 °C is not known")
    return 1e6 * float(cubic_metres)
