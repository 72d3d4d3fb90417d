"""The response format of every error."""

from typing import Any, Literal

from fastapi import Response

from kaibel.api.schemas.base import Reply
from kaibel.control.errors import Cause as RefusalCause
from kaibel.history.storage.events import storable

Cause = (
    RefusalCause
    | Literal["unauthenticated", "wrong_method", "too_large", "internal", "unavailable"]
)

STATUS: dict[Cause, int] = {
    "unauthenticated": 401,
    "forbidden": 403,
    "unknown": 404,
    "wrong_method": 405,
    "conflict": 409,
    "too_large": 413,
    "invalid": 422,
    "busy": 429,
    "internal": 500,
    "unavailable": 503,
}
_MEANINGS: dict[Cause, str] = {
    "unauthenticated": "The token is missing, wrong or revoked",
    "forbidden": "The role does not allow it, or another site sent the request",
    "unknown": "There is no such thing",
    "conflict": "Not possible in the present state",
    "too_large": "The body is too large",
    "invalid": "The request could never be right",
    "busy": "Too many requests; see Retry-After",
    "unavailable": "The scan or the database does not answer",
}
_MAX_DETAIL = 4000


class Problem(Reply):
    cause: Cause
    detail: str
    """The reason, fit to show to an operator as plain text."""


class ApiError(Exception):
    """Raise it from a route. `InputError` and `RefusedError` are turned into one."""

    def __init__(self, cause: Cause, detail: str, retry_after_s: int = 1) -> None:
        self.cause: Cause = cause
        self.detail = storable(detail[:_MAX_DETAIL])
        self.retry_after_s = retry_after_s
        super().__init__(self.detail)

    def response(self) -> Response:
        body = Problem(cause=self.cause, detail=self.detail).model_dump_json()
        response = Response(body, STATUS[self.cause], media_type="application/json")
        if self.cause == "unauthenticated":
            response.headers["WWW-Authenticate"] = "Bearer"
        elif self.cause in ("busy", "unavailable"):
            response.headers["Retry-After"] = str(self.retry_after_s)
        return response


def problems(*causes: Cause) -> dict[int | str, dict[str, Any]]:
    """These errors, for the `responses` of a route or router."""
    return {STATUS[cause]: {"model": Problem, "description": _MEANINGS[cause]} for cause in causes}


COMMAND_PROBLEMS = problems("unknown", "conflict", "too_large", "invalid", "busy", "unavailable")
