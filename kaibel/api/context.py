"""The routes' dependencies: the running service, and the caller."""

import asyncio
import threading
from typing import Annotated, Any

from fastapi import Depends, Request, Security
from fastapi.security import HTTPBearer

from kaibel.api.access.authentication import Authenticator
from kaibel.api.access.rate_limits import ConcurrencyLimit
from kaibel.api.command_submission import Done, execute_command
from kaibel.api.errors import ApiError
from kaibel.api.quantities import number_for
from kaibel.api.schemas.state import StateFeed
from kaibel.api.simulation import Simulation
from kaibel.experiments.runtime.runner import Runner
from kaibel.supervisor.actors import Actor, Role
from kaibel.supervisor.commands import Command
from kaibel.supervisor.service import Service

_QUERIES_AT_ONCE = 4
_BEARER = HTTPBearer(auto_error=False)


class Context:
    """One for each application. Only the server's event loop changes it."""

    def __init__(
        self,
        service: Service,
        authenticator: Authenticator,
        simulation: Simulation | None = None,
        runner: Runner | None = None,
    ) -> None:
        self.service, self.authenticator, self.simulation = service, authenticator, simulation
        self.runner = runner
        self.feed = StateFeed(service, runner)
        self.streams = ConcurrencyLimit("streams", 64, 16)
        self.exports = ConcurrencyLimit("exports", 4, 2)
        self.logins = ConcurrencyLimit("sign-ins", 8, 4)
        self.queries = ConcurrencyLimit("history queries", 128, 32)
        self.querying = asyncio.Semaphore(_QUERIES_AT_ONCE)
        self.closing = threading.Event()


# Dependencies are async so that none needs a worker thread: Stop must never queue for one.
async def _context(request: Request) -> Context:
    context: Context = request.app.state.context
    return context


async def signed_in(request: Request, _: Annotated[object, Security(_BEARER)]) -> Actor:
    """`SecurityMiddleware` has checked the token already; this names the scheme in the OpenAPI
    description."""
    actor: Actor | None = getattr(request.state, "actor", None)
    if actor is None:  # the router took a path that `SecurityMiddleware` did not count as private
        raise ApiError("unknown", "not found")
    return actor


Running = Annotated[Context, Depends(_context)]
Caller = Annotated[Actor, Depends(signed_in)]


def needs(role: Role) -> Any:
    """For the `dependencies` of a route that acts without the supervisor, which checks its own."""

    async def check(caller: Caller) -> None:
        if not caller.has(role):
            raise ApiError("forbidden", f"this takes the role of {role}")

    return Depends(check)


class Commander:
    """Awaiting a call carries the command out in the caller's name."""

    def __init__(self, request: Request, service: Service, caller: Actor) -> None:
        self._request, self._service, self._caller = request, service, caller

    async def __call__(self, command: Command) -> Done:
        self._request.state.audited = True
        return await execute_command(self._service, command, self._caller)

    async def number_for(self, tag: str, given: float | str) -> float:
        """A command's value in the tag's own unit."""
        return await number_for(self._service.rig, tag, given)


async def _commander(request: Request, context: Running, caller: Caller) -> Commander:
    return Commander(request, context.service, caller)


Submit = Annotated[Commander, Depends(_commander)]
