"""Effects that the simulated column has, and that no other user of the model knows about."""

import numpy as np

from kaibel.plant.model.conditions import Conditions
from kaibel.plant.rig import Rig
from kaibel.plant.steady import operating_point

_STREAM = 7
"""Keeps these draws apart from the instruments', which have the same seed."""


def with_unmodelled_effects(rig: Rig, stated: Conditions) -> Conditions:
    """Uneven packing and insulation, and an efficiency that falls as the load rises."""
    settings, given = rig.simulator, stated.changed({})
    random = np.random.default_rng([settings.seed, _STREAM])
    packing, insulation = random.standard_normal((2, rig.column.reboiler_stage + 1))
    given["column.height_per_load"] = settings.height_per_load
    given["stage.efficiency"][1:-1] *= np.exp(settings.efficiency_scatter * packing[1:-1])
    if settings.heat_loss_scatter and rig.column.heat_loss_kw:
        usual = operating_point(rig)
        excess_k = np.abs(usual.model.temperatures_c(usual.state) - settings.ambient_c)
        losses = given["stage.heat_loss_kw"]
        losses *= excess_k * np.exp(settings.heat_loss_scatter * insulation)
        losses *= rig.column.heat_loss_kw / losses.sum()
    return given
