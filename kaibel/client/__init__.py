"""A typed client for a running supervisor. See docs/python.md."""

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
