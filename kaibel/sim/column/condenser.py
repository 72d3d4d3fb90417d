"""The condenser without cooling: it warms up, and then the overhead vapour escapes."""

from kaibel.plant.model.equations import boilup_per_kw
from kaibel.plant.rig import Rig
from kaibel.plant.rig.schema.instruments import HEATER

RESERVE_S = 40.0
"""Assumed: how long its glass and standing water still condense the operating point's boil-up."""
_NEGLIGIBLE_SHARE = 0.01


class Condenser:
    def __init__(self, rig: Rig) -> None:
        outlet = rig.column.condenser.liquid
        self.draw_funnel = outlet.split if outlet.split in rig.draw_tags else None
        self._usual_mol_s = rig.operating_outputs[HEATER] * boilup_per_kw(rig) / 60
        self._absorbed_mol = 0.0
        self.released_mol = 0.0
        self.is_venting = False
        """Whether its heat capacity is used up, so that it gives no reflux."""
        self.is_releasing = False
        """Whether it is venting while vapour reaches it."""

    def advance_cooled(self, step_s: float) -> None:
        self._absorbed_mol = max(self._absorbed_mol - self._usual_mol_s * step_s, 0.0)
        self.is_venting = self.is_releasing = False

    def advance_uncooled(self, vapour_mol_min: float, step_s: float) -> float:
        """Returns the moles that escape in this step."""
        arrived = self._absorbed_mol + vapour_mol_min * step_s / 60
        self._absorbed_mol = min(arrived, RESERVE_S * self._usual_mol_s)
        escaped = arrived - self._absorbed_mol
        self.released_mol += escaped
        self.is_venting = self.is_venting or escaped > 0
        self.is_releasing = escaped > _NEGLIGIBLE_SHARE * self._usual_mol_s * step_s
        return escaped
