"""Turns a route's exceptions into error responses, and audits refused requests."""

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from starlette.exceptions import HTTPException

from kaibel.api.access.middleware import SAFE_METHODS, SECURITY_HEADERS
from kaibel.api.command_submission import audit
from kaibel.api.errors import STATUS, ApiError
from kaibel.control.errors import RefusedError
from kaibel.history.store import HistoryUnavailable
from kaibel.plant.errors import InputError

_MAX_LISTED = 5
_MAX_AUDITED_BYTES = 200


def handle_failures(app: FastAPI) -> None:
    for kind in (ApiError, RefusedError, InputError, RequestValidationError, HTTPException):
        app.add_exception_handler(kind, _refused)
    app.add_exception_handler(Exception, _crashed)


async def _refused(request: Request, raised: Exception) -> Response:
    error, state = _as_api_error(raised), request.scope["state"]
    acts = request.method not in SAFE_METHODS and error.cause != "wrong_method"
    if acts and "actor" in state and "audited" not in state:
        route = request.scope.get("route")
        await audit(
            request.app.state.context.service,
            state["actor"].name,
            route.name if route else "request",
            "/".join(map(str, request.path_params.values())) if route else request.scope["path"],
            new=state["body"][:_MAX_AUDITED_BYTES].decode(errors="replace") or None,
            refusal=error.detail,
        )
    response = error.response()
    if isinstance(raised, HTTPException):
        response.headers.update(raised.headers or {})
    return response


async def _crashed(_request: Request, _raised: Exception) -> Response:
    response = ApiError("internal", "an error in kaibel; the service's log has it").response()
    response.headers.update(SECURITY_HEADERS)
    return response


def _as_api_error(error: Exception) -> ApiError:
    match error:
        case ApiError():
            return error
        case RefusedError():
            return ApiError(error.cause, str(error))
        case HistoryUnavailable():
            return ApiError("unavailable", str(error))
        case RequestValidationError():
            return ApiError("invalid", _explain(error))
        case HTTPException():
            causes = {status: cause for cause, status in STATUS.items()}
            return ApiError(causes.get(error.status_code, "invalid"), error.detail.lower())
    return ApiError("invalid", str(error))


def _explain(error: RequestValidationError) -> str:
    """Describe a validation error without quoting any value, which may be a password."""
    if isinstance(error.body, bytes):
        return "send the body as JSON, with `Content-Type: application/json`"
    lines = []
    for problem in error.errors()[:_MAX_LISTED]:
        if problem["type"] == "json_invalid":
            return f"the body is not valid JSON, at character {problem['loc'][-1]}"
        place = ".".join(str(step)[:40] for step in problem["loc"][1:] or problem["loc"])
        lines.append(f"{place}: {problem['msg'].removeprefix('Value error, ')}")
    return "; ".join(lines)
