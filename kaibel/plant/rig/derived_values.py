"""Works out the values that a rig file may give in other terms, so that every part can use them.

| Value | From |
|---|---|
| `mixture.heat_of_vaporisation_kj_mol` | The feed's components at their boiling points |
| `feed.q` | `feed.temperature_c` |
| `column.reboiler.holdup_mol` | `volume_l`, filled with the bottom product's component |

They do not count as set, so a rig that is changed or written out has them worked out afresh.
"""

from math import isnan

from kaibel.plant.rig.schema.rig import Rig


def fill_derived_values(rig: Rig) -> None:
    """Complete a rig that has passed its checks, and that nothing else has seen yet."""
    mixture, feed, reboiler = rig.mixture, rig.feed, rig.column.reboiler
    if not isnan(mixture.heat_of_vaporisation_kj_mol + feed.q + reboiler.holdup_mol):
        return
    # These load CasADi, which reading other rig files does not need.
    from kaibel.plant.thermodynamics.feed_condition import feed_q
    from kaibel.plant.thermodynamics.properties import pure_properties
    from kaibel.plant.thermodynamics.vle import equilibrium_of

    kpa, pure = rig.column.pressure_kpa, pure_properties(mixture)
    boiling_k = equilibrium_of(mixture, kpa).boiling_points_k(kpa).tolist()
    if isnan(mixture.heat_of_vaporisation_kj_mol):
        parts = zip(feed.composition, pure, boiling_k, strict=True)
        latent = sum(z * (p.vapour_kj_mol(k) - p.liquid_kj_mol(k)) for z, p, k in parts)
        vars(mixture)["heat_of_vaporisation_kj_mol"] = latent / sum(feed.composition)
    if feed.temperature_c is not None:
        vars(feed)["q"] = feed_q(mixture, feed.composition, feed.temperature_c, kpa)
    if reboiler.volume_l is not None:
        key = mixture.components.index(rig.products[reboiler.product].component)
        held_ml = 1e3 * reboiler.volume_l * reboiler.level_percent / 100
        vars(reboiler)["holdup_mol"] = held_ml / pure[key].ml_per_mol(boiling_k[key])
