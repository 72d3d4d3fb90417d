"""The thermal condition q of a feed that is given by its temperature."""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import brentq

from kaibel.plant.arrays import Array
from kaibel.plant.rig.schema.process import Mixture
from kaibel.plant.thermodynamics.properties import pure_properties
from kaibel.plant.thermodynamics.vle import ZERO_CELSIUS_K, BubblePoint

_MAX_ITERATIONS, _TOLERANCE = 200, 1e-10
_SATURATED_K = 0.5
"""A feed up to this far above its bubble point is taken as saturated liquid.

Sources of vapour pressures differ by 0.3 K, and in a close-boiling feed that much would boil a
tenth of it. The allowance fades out by twice this excess.
"""


def feed_q(mixture: Mixture, composition: Sequence[float], celsius: float, kpa: float) -> float:
    """The liquid fraction of a feed between its bubble point and its dew point.

    Outside them, q goes on above 1 or below 0 by the sensible heat over the mixture's heat of
    vaporisation.
    """
    z = np.array(composition) / sum(composition)
    bubble_point = BubblePoint(mixture, kpa)

    def flash_c(q: float) -> float:
        x: Array = z
        for _ in range(_MAX_ITERATIONS):
            found_c, ratios = bubble_point(x, kpa)
            before, x = x, z / (q + (1 - q) * ratios[0])
            x /= x.sum()
            if np.abs(x - before).max() < _TOLERANCE:
                break
        return float(found_c[0])

    bubble_c, dew_c = flash_c(1.0), flash_c(0.0)
    if (excess_k := celsius - bubble_c) > 0:
        celsius = bubble_c + min(excess_k, max(2 * (excess_k - _SATURATED_K), 0.0))
    if bubble_c < celsius < dew_c:
        return float(brentq(lambda q: flash_c(q) - celsius, 0.0, 1.0, xtol=1e-8))
    is_liquid = celsius <= bubble_c
    saturated_k = (bubble_c if is_liquid else dew_c) + ZERO_CELSIUS_K
    pure = pure_properties(mixture)
    enthalpies = [one.liquid_kj_mol if is_liquid else one.vapour_kj_mol for one in pure]
    sensible = z @ [h(saturated_k) - h(celsius + ZERO_CELSIUS_K) for h in enthalpies]
    return is_liquid + float(sensible) / mixture.heat_of_vaporisation_kj_mol
