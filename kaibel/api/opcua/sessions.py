"""asyncua's sessions, restricted to our users and roles. Every write becomes a command."""

import asyncio
from dataclasses import replace
from typing import Any

from asyncua import ua
from asyncua.common.utils import ServiceError
from asyncua.crypto.permission_rules import User, UserRole
from asyncua.server.binary_server_asyncio import OPCUAProtocol
from asyncua.server.internal_server import InternalServer
from asyncua.server.internal_session import InternalSession
from asyncua.server.user_managers import UserManager
from asyncua.ua.attribute_ids import AttributeIds
from asyncua.ua.status_codes import StatusCodes

from kaibel.api.access.accounts import plain_name
from kaibel.api.access.authentication import Authenticator, Login
from kaibel.api.access.rate_limits import CommandRate
from kaibel.api.command_submission import audit, execute_command
from kaibel.api.errors import ApiError, Cause
from kaibel.api.opcua.background_writes import answer_writes_in_background
from kaibel.api.opcua.nodes import STOP, Type, Variable, status
from kaibel.history.records import Event
from kaibel.supervisor.actors import Actor
from kaibel.supervisor.commands import Command
from kaibel.supervisor.service import Service

MAX_WRITES = 50
_SESSIONS_PER_CONNECTION = 5
_REFUSALS: dict[Cause, str] = {
    "forbidden": "BadUserAccessDenied",
    "invalid": "BadOutOfRange",
    "unknown": "BadInvalidState",  # a loop that is not in the set in use
    "conflict": "BadInvalidState",
    "busy": "BadTooManyOperations",
    "unavailable": "BadTimeout",
}
_NUMBERS = {Type(code) for code in range(Type.SByte.value, Type.Double.value + 1)}


class _InvalidWriteError(Exception):
    """A write that is no command. Its arguments are a status code's name, and the reason."""


class Backend(InternalServer):
    """`service` and `connections` must be set before the server answers anybody."""

    service: Service
    connections: list[OPCUAProtocol]

    def __init__(self, authenticator: Authenticator) -> None:
        super().__init__()
        self.authenticator = authenticator
        self.rate = CommandRate(authenticator.clock)
        self.variables: dict[ua.NodeId, Variable] = {}
        self.sessions: list[Session] = []

    def create_session(self, name: Any, *_details: Any, **_options: Any) -> "Session":
        if sum(session.name == name for session in self.sessions) >= _SESSIONS_PER_CONNECTION:
            raise ServiceError(StatusCodes.BadTooManySessions)
        for connection in self.connections:
            if connection.peer_name == name and connection.processor:
                answer_writes_in_background(connection.processor, self.service)
        self.sessions.append(Session(self, name))
        return self.sessions[-1]

    def lookup_external_session(self, auth_token: ua.NodeId) -> None:
        """A session stays with its connection.

        asyncua numbers sessions in order, and hands one to a new connection before it has checked
        that connection's password.
        """

    def register_server(self, *_details: Any, **_options: Any) -> None:
        """This is no discovery server, and the request needs no login."""
        raise ServiceError(StatusCodes.BadServiceUnsupported)


class Session(InternalSession, UserManager):
    def __init__(self, backend: Backend, peer: Any) -> None:
        super().__init__(backend, backend.aspace, backend.subscription_service, peer, external=True)
        self._backend, self._address = backend, str(peer[0])
        self.login: Login | None = None

    @property
    def actor(self) -> Actor | None:
        """The user with their present role; None once their access has ended."""
        return self._backend.authenticator.actor_behind(self.login) if self.login else None

    def activate_session(
        self, params: ua.ActivateSessionParameters, peer_certificate: bytes | None
    ) -> ua.ActivateSessionResult:
        # asyncua opens a plain channel for discovery, and would let a session use it too.
        if not peer_certificate:
            raise ServiceError(StatusCodes.BadSecurityPolicyRejected)
        self._backend.user_manager = self  # nothing else runs until it has asked `get_user`
        return super().activate_session(params, peer_certificate)

    def get_user(
        self,
        iserver: Any,
        username: str | None = None,
        password: str | None = None,
        certificate: Any = None,
    ) -> User | None:
        authenticator, supervisor = self._backend.authenticator, self._backend.service.supervisor
        username, refusal = (username or "")[:100], ""
        try:
            self.login = authenticator.check_password(username, password or "", self._address)
        except ApiError as error:
            if error.cause == "busy":
                return None
            refusal = error.detail
        name, time = (
            plain_name(username) if authenticator.knows(username) else "",
            supervisor.clock.now(),
        )
        event = Event(time, "command", "opcua_login", self._address, name)
        supervisor.record(replace(event, accepted=not refusal, message=refusal))
        return None if refusal else User(UserRole.User, name)

    async def read(self, params: ua.ReadParameters) -> list[ua.DataValue]:
        may_write, values = self._signed_in().has("operator"), await super().read(params)
        read_only = ua.DataValue(ua.Variant(ua.AccessLevel.CurrentRead.mask, Type.Byte))
        return [
            read_only
            if item.AttributeId == AttributeIds.UserAccessLevel
            and item.NodeId in self._backend.variables
            and not may_write
            else value
            for item, value in zip(params.NodesToRead, values, strict=True)
        ]

    async def write(self, params: ua.WriteParameters) -> list[ua.StatusCode]:
        """Submit the writes concurrently, so that one scan takes them all, in their order."""
        actor = self._signed_in()
        if len(params.NodesToWrite) > MAX_WRITES:
            raise ServiceError(StatusCodes.BadTooManyOperations)
        names = await asyncio.gather(*(self._write(item, actor) for item in params.NodesToWrite))
        return [status(name) for name in names]

    async def transfer_subscriptions(self, *_details: Any) -> list[ua.TransferResult]:
        """Refused, since asyncua would transfer any user's subscriptions."""
        raise ServiceError(StatusCodes.BadServiceUnsupported)

    def _signed_in(self) -> Actor:
        if (actor := self.actor) is None:
            raise ServiceError(StatusCodes.BadUserAccessDenied)
        return actor

    async def _write(self, item: ua.WriteValue, actor: Actor) -> str:
        service, target = self._backend.service, str(item.NodeId.Identifier)
        try:
            if target != STOP or not actor.has("operator"):
                await self._backend.rate.admit(service, actor, target)
            command = self._command(item)
            if command and not (await execute_command(service, command, actor)).recorded:
                return "Uncertain"  # in effect, but not saved
        except _InvalidWriteError as error:
            code, reason = error.args
            await audit(service, actor.name, "opcua_write", target, refusal=reason)
            return str(code)
        except ApiError as error:
            return _REFUSALS[error.cause]
        return "Good"

    def _command(self, item: ua.WriteValue) -> Command | None:
        variable, given = self._backend.variables.get(item.NodeId), item.Value.Value
        if item.NodeId not in self.aspace:
            raise _InvalidWriteError("BadNodeIdUnknown", "there is no such node")
        if not (variable and variable.command) or item.AttributeId != AttributeIds.Value:
            raise _InvalidWriteError("BadNotWritable", "it is read-only")
        if item.Value.StatusCode and not item.Value.StatusCode.is_good():
            raise _InvalidWriteError("BadWriteNotSupported", "the value's own status is not good")
        types = _NUMBERS if variable.type is Type.Double else {variable.type}
        if given is None or given.VariantType not in types or given.is_array or item.IndexRange:
            raise _InvalidWriteError("BadTypeMismatch", f"it takes one {variable.type.name}")
        value = given.Value
        return variable.command(value[:100] if isinstance(value, str) else value)
