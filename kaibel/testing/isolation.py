"""Isolates a simulated run from the real rig's database, webhook and servers."""

import uuid

from kaibel.plant.rig import Rig, override_rig


def isolate(rig: Rig) -> Rig:
    """The same rig without its database, its webhook and its servers."""
    unset_variable = f"KAIBEL_{uuid.uuid4().hex}"
    return override_rig(
        rig, {"storage": {"database_url_env": unset_variable}, "notify": {}, "server": {}}
    )
