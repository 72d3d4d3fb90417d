"""The security middleware, which checks every request before any route or parser sees it."""

import asyncio
import ipaddress
import re
import socket
from collections.abc import Callable
from itertools import accumulate

from starlette.datastructures import Headers, MutableHeaders
from starlette.requests import ClientDisconnect, Request
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from kaibel.api.access.rate_limits import CommandRate, RateLimit
from kaibel.api.command_submission import audit, request_origin
from kaibel.api.context import Context
from kaibel.api.errors import ApiError
from kaibel.api.request_times import clock_headers, origin_of
from kaibel.supervisor.actors import Actor

LOGIN_PATH, STOP_PATH, METRICS_PATH = "/api/login", "/api/stop", "/metrics"
SAFE_METHODS = ("GET", "HEAD", "OPTIONS")
MAX_BODY_BYTES = 256 * 1024
MAX_NESTING = 20
UNAUTHENTICATED_BURST = 20

# plotly.js styles its drawings inline, and saves a picture by way of a blob.
CONTENT_POLICY = (
    "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data: blob:; "
    "object-src 'none'; base-uri 'none'; form-action 'self'; frame-ancestors 'none'"
)
SECURITY_HEADERS = {
    "Content-Security-Policy": CONTENT_POLICY,
    "X-Content-Type-Options": "nosniff",
    "X-Frame-Options": "DENY",
    "Referrer-Policy": "same-origin",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Cache-Control": "no-store",
}
_BODY_WAIT_S = 10.0
_SEND_WAIT_S = 30.0
_HOST = re.compile(r"\[([^\]]+)\](?::\d+)?|([^:]+)(?::\d+)?")
_NOT_A_BRACKET = re.compile(rb'"(?:[^"\\]++|\\.)*+"?|[^"\[\]{}]+', re.DOTALL)


class SecurityMiddleware:
    """Everything under /api needs a token, so a new router cannot forget to ask for one.

    No cookie is ever set or read, so a browser adds no credential to another site's request.
    """

    def __init__(self, app: ASGIApp, context: Context) -> None:
        self._app, self._context = app, context
        server, own = context.service.rig.server, socket.gethostname()
        names = ("localhost", own, f"{own}.local", server.host, *server.allowed_hosts)
        self._names = {name.lower().rstrip(".") for name in names}
        self._rate = CommandRate(context.authenticator.clock)
        # How many unauthenticated commands are audited, so that they cannot fill the disk.
        self._unauthenticated = RateLimit(
            UNAUTHENTICATED_BURST, 1 / 60, context.authenticator.clock.monotonic
        )

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def guarded_send(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                for name, value in SECURITY_HEADERS.items():
                    headers.setdefault(name, value)
                if hasattr(request.state, "actor"):
                    headers.update(clock_headers(self._context.service))
            try:
                async with asyncio.timeout(_SEND_WAIT_S):
                    await send(message)
            except TimeoutError:  # a client that reads nothing must not keep its slot
                raise ClientDisconnect from None

        async def replay() -> Message:
            return unread.pop() if unread else await receive()

        def is_abandoned() -> bool:
            return hang_up is not None and hang_up.done()

        request = Request(scope, receive)
        hang_up: asyncio.Future[Message] | None = None
        request_origin.set(None)
        try:
            try:
                body = await self._admit(request, is_abandoned)
            except ApiError as error:
                await error.response()(scope, receive, guarded_send)
                return
            unread: list[Message] = [{"type": "http.request", "body": body}]
            if request_origin.get():
                hang_up = asyncio.ensure_future(receive())  # all that can follow the body
            await self._app(scope, replay, guarded_send)
        except ClientDisconnect:
            return
        finally:
            if hang_up:
                hang_up.cancel()

    async def _admit(self, request: Request, is_abandoned: Callable[[], bool]) -> bytes:
        path, reads = request.scope["path"], request.method in SAFE_METHODS
        private = path.startswith("/api/") or path == METRICS_PATH
        service, actor = self._context.service, None
        try:
            self._check_host(request.headers)
            if private:
                _check_site(request.headers)
            if private and path != LOGIN_PATH:
                actor = request.state.actor = self._identify(request)
        except ApiError as error:
            if private and not reads and not self._unauthenticated.take(None):
                refusal = f"from {request.client.host if request.client else '?'}: {error.detail}"
                await audit(service, "", "request", path, refusal=refusal)
            raise
        if actor is None or reads:
            return await _read_body(request)
        if (request.method, path) == ("POST", STOP_PATH) and actor.has("operator"):
            # A stop needs no body, so neither a slow one nor a hang-up can keep it from the scan.
            request.state.body = b""
            return b""
        await self._rate.admit(service, actor, path)
        try:
            request_origin.set(origin_of(service, request.headers, is_abandoned))
            request.state.body = body = await _read_body(request)
        except ApiError as error:
            await audit(service, actor.name, "request", path, refusal=error.detail)
            raise
        return body

    def _check_host(self, headers: Headers) -> None:
        """A hostile site can point its own name at us (DNS rebinding), but not an address."""
        match = _HOST.fullmatch(headers.get("host", "localhost"))
        name = (match[1] or match[2]).lower().rstrip(".") if match else ""
        if name not in self._names:
            try:
                ipaddress.ip_address(name)
            except ValueError:
                remedy = "add it to `allowed_hosts` under [server] in the rig file"
                raise ApiError("forbidden", f"unknown host name {name!r:.80}; {remedy}") from None

    def _identify(self, request: Request) -> Actor:
        scheme, _, token = request.headers.get("authorization", "").partition(" ")
        request.state.token = token = token.strip()
        if scheme.lower() != "bearer" or not token:
            raise ApiError("unauthenticated", "sign in, or send `Authorization: Bearer TOKEN`")
        if (actor := self._context.authenticator.actor_of(token)) is None:
            raise ApiError("unauthenticated", "the token is wrong, expired or revoked")
        return actor


def _check_site(headers: Headers) -> None:
    origin = headers.get("origin")
    foreign = origin and origin.partition("://")[2].lower() != headers.get("host", "").lower()
    if foreign or headers.get("sec-fetch-site") in ("cross-site", "same-site"):
        raise ApiError("forbidden", "requests from another site's pages are refused")


async def _read_body(request: Request) -> bytes:
    too_large = ApiError("too_large", f"the body is larger than {MAX_BODY_BYTES} bytes")
    if int(request.headers.get("content-length", 0)) > MAX_BODY_BYTES:
        raise too_large
    body = bytearray()
    try:
        async with asyncio.timeout(_BODY_WAIT_S):
            async for chunk in request.stream():
                body += chunk
                if len(body) > MAX_BODY_BYTES:
                    raise too_large
    except TimeoutError:
        raise ApiError("invalid", f"the body did not arrive within {_BODY_WAIT_S:g} s") from None
    depths = accumulate(1 if mark in b"[{" else -1 for mark in _NOT_A_BRACKET.sub(b"", body))
    if any(depth > MAX_NESTING for depth in depths):
        raise ApiError("invalid", f"the body is nested more than {MAX_NESTING} deep")
    return bytes(body)
