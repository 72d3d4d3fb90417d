"""The error with which the control layer refuses a request."""

from typing import Literal

Cause = Literal["unknown", "invalid", "conflict", "forbidden", "busy"]


class RefusedError(Exception):
    """The request changed nothing. The message tells an operator why.

    The causes: there is no such thing; the value could never be right; it is not possible in the
    present state; the role does not allow it; too many requests are waiting.
    """

    def __init__(self, cause: Cause, message: str) -> None:
        super().__init__(message)
        self.cause: Cause = cause


def require_within(what: str, value: float, low: float, high: float, unit: str = "") -> None:
    if not low <= value <= high:  # NaN fails too
        limits = f"from {low:.5g} to {high:.5g} {unit}".rstrip()
        raise RefusedError("invalid", f"{what} must be {limits}, not {value:g}")
