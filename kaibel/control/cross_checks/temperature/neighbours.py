"""Which temperature sensors are next to each other along the path of the vapour."""

from kaibel.plant.model.layout import Layout
from kaibel.plant.rig import Rig


def neighbouring_pairs(rig: Rig) -> list[tuple[str, str]]:
    """Each pair as (upper, lower), with no other sensor between the two.

    A sensor in the condenser has no neighbour, since the condensate may be subcooled.
    """
    vapour = Layout(rig).vapour
    on_stage: dict[int, list[str]] = {}
    for tag, stage in rig.temperature_stages.items():
        if stage:
            on_stage.setdefault(stage, []).append(tag)
    pairs = []
    for stage, lower_tags in on_stage.items():
        ahead, seen = [stage], set[int]()
        while ahead:
            for stream in vapour.get(ahead.pop(), ()):
                if (reached := int(stream.target)) in seen:
                    continue
                seen.add(reached)
                if reached in on_stage:
                    pairs += [(upper, lower) for upper in on_stage[reached] for lower in lower_tags]
                else:
                    ahead.append(reached)
    return pairs
