"""The ripple that a funnel's pulses give its own product.

A funnel draws at the same point of every cycle, so its product differs from the cycle's mean, which
is what the model follows. The ripple is the linear periodic response to the pulse's harmonics.
"""

import numpy as np
from scipy.sparse import diags_array
from scipy.sparse.linalg import splu

from kaibel.plant.arrays import Array
from kaibel.plant.model.column import ColumnModel
from kaibel.plant.model.conditions import Conditions

_HARMONICS = 2


def funnel_ripple(model: ColumnModel, state: Array, conditions: Conditions) -> Array:
    """By stage and component: the mean fractions while the stage's funnel draws, less the mean."""
    rig, fractions = model.rig, model.fractions(state)
    ripple, holdups = np.zeros_like(fractions), model.moles(state).sum(axis=1)
    if not rig.draw_tags:
        return ripple
    places = [conditions.slices[tag].start for tag in rig.draw_tags]
    stages = [model.layout.product_stages[product] for product in rig.draw_tags.values()]
    duties = conditions.vector[places]
    jacobian = model.jacobian(state, conditions)
    forcing = model.input_jacobian(state, conditions)[:, places].astype(complex)
    mass = diags_array((np.arange(model.size) < model.differential).astype(float))
    for harmonic in range(1, _HARMONICS + 1):
        matrix = (2j * np.pi * harmonic / rig.funnels.cycle_s * mass - jacobian).tocsc()
        factors = splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=1e-3, relax=1, panel_size=1)
        responses = factors.solve(forcing).real
        for stage, duty, response in zip(stages, duties, responses.T, strict=True):
            moles = model.moles(response)[stage]
            weight = 2 * duty * np.sinc(harmonic * duty) ** 2
            ripple[stage] += weight * (moles - fractions[stage] * moles.sum()) / holdups[stage]
    return ripple
