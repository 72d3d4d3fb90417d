"""Offline analysis: minimum energy, optimal operation, sensor selection and tray design."""

from typing import TYPE_CHECKING

from kaibel._lazy import lazy_exports

if TYPE_CHECKING:
    from kaibel.design.operation.control_sets import compare_sets, loops_toml
    from kaibel.design.operation.disturbance_losses import Study
    from kaibel.design.operation.gains import Gains
    from kaibel.design.operation.optimum import NoOptimumError, Optimiser
    from kaibel.design.shortcut.degrees_of_freedom import degrees_of_freedom
    from kaibel.design.shortcut.feed import make_feed
    from kaibel.design.shortcut.petlyuk_operation import (
        boilup_at_splits,
        fixed_vapour_split,
        petlyuk_operation,
        savings_triangle,
    )
    from kaibel.design.shortcut.postfractionator import minimum_vapour
    from kaibel.design.shortcut.stage_model_check import (
        check_kaibel,
        check_petlyuk,
        check_postfractionator,
    )
    from kaibel.design.shortcut.vmin import minimum_energy
    from kaibel.design.shortcut.volatility import named_feed, rig_feed, rig_minimum_energy
    from kaibel.design.trays.hexane_case import hexane_process, simplified_hexane_process
    from kaibel.design.trays.rating import (
        CoupledColumn,
        DirectSequence,
        SequenceFlows,
        SequenceTrays,
    )
    from kaibel.design.trays.separation import make_separation
    from kaibel.design.trays.structure import CoupledFlows, Trays, design_structure
else:
    __getattr__, __dir__ = lazy_exports(__name__)

__all__ = [
    "CoupledColumn",
    "CoupledFlows",
    "DirectSequence",
    "Gains",
    "NoOptimumError",
    "Optimiser",
    "SequenceFlows",
    "SequenceTrays",
    "Study",
    "Trays",
    "boilup_at_splits",
    "check_kaibel",
    "check_petlyuk",
    "check_postfractionator",
    "compare_sets",
    "degrees_of_freedom",
    "design_structure",
    "fixed_vapour_split",
    "hexane_process",
    "loops_toml",
    "make_feed",
    "make_separation",
    "minimum_energy",
    "minimum_vapour",
    "named_feed",
    "petlyuk_operation",
    "rig_feed",
    "rig_minimum_energy",
    "savings_triangle",
    "simplified_hexane_process",
]
