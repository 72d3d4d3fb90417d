"""The rig file: its tables, its checks and its reader."""

from kaibel.plant.rig.loader import (
    RigError,
    load_rig,
    override_rig,
    parse_rig,
    rig_text,
    shipped_rig_text,
    shipped_rigs,
)
from kaibel.plant.rig.schema.rig import Rig

__all__ = [
    "Rig",
    "RigError",
    "load_rig",
    "override_rig",
    "parse_rig",
    "rig_text",
    "shipped_rig_text",
    "shipped_rigs",
]
