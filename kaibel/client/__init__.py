"""A typed client for a running supervisor. See docs/how-to/python.md."""

from typing import TYPE_CHECKING

from kaibel._lazy import lazy_exports

if TYPE_CHECKING:
    from kaibel.api.schemas.state import State
    from kaibel.client.client import Client
    from kaibel.client.errors import (
        BadValue,
        KaibelError,
        NotAllowed,
        NotSavedWarning,
        Refused,
        RunFailed,
        Tripped,
        Unreachable,
        WaitTimeout,
    )
    from kaibel.experiments.records.record import RunInfo
else:
    __getattr__, __dir__ = lazy_exports(__name__)

__all__ = [
    "BadValue",
    "Client",
    "KaibelError",
    "NotAllowed",
    "NotSavedWarning",
    "Refused",
    "RunFailed",
    "RunInfo",
    "State",
    "Tripped",
    "Unreachable",
    "WaitTimeout",
]
