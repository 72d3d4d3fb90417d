"""One connection to an OPC UA server: its handshake, and its end."""

import asyncio
import contextlib
import logging
from collections.abc import AsyncIterator
from typing import Any, NamedTuple

from asyncua import ua
from asyncua.client.client import Client
from asyncua.crypto import security_policies
from asyncua.ua.ua_binary import struct_from_binary
from cryptography import x509

from kaibel.drivers.opcua.security import Credentials, application_uri
from kaibel.drivers.session import (
    LinkError,
    RefusalError,
    UnreachableError,
    describe,
    forbid_late_delivery,
    reset_connection,
)
from kaibel.plant.rig.schema.io_map import OpcUaDevice

CONNECT_S = 10.0
_DISCOVER_S = 4.0
_DISCONNECT_S = 1.0
_SESSION_S = 30
# asyncua's own probe gives the connection up after one slow reply, so it is kept out of the way.
_PROBE_S = 10.0

# Its failures reach the operator through the link's reason, once and in plain words.
for _logger in ("asyncua.client", "asyncua.uaprotocol"):
    logging.getLogger(_logger).setLevel(logging.CRITICAL + 1)


@contextlib.asynccontextmanager
async def time_limit(seconds: float) -> AsyncIterator[None]:
    """`asyncio.timeout`, for calls into asyncua.

    On Python 3.11, a reply that comes in the same turn as the deadline makes asyncua raise a
    subclass of `CancelledError`, which `asyncio.timeout` does not take for its own.
    """
    async with asyncio.timeout(seconds):
        try:
            yield
        except asyncio.CancelledError:
            raise asyncio.CancelledError from None


class SessionToken(NamedTuple):
    """What a new connection needs to take over the session of a lost one."""

    token: ua.NodeId
    nonce: Any
    login_policies: list[ua.UserTokenPolicy]


class _Client(Client):
    async def send_hello(self) -> None:
        """asyncua would wait out its whole time-out on a connection that was closed at once."""
        if self.uaclient.protocol is None or self.uaclient.protocol.is_closed:
            raise ConnectionError("it closed the connection")
        await super().send_hello()


class PlcClient(_Client):
    """A PLC has few sessions and keeps lost ones for a while, so this one resumes, if it can."""

    def __init__(
        self, device: OpcUaDevice, credentials: Credentials | None, lost: SessionToken | None
    ) -> None:
        super().__init__(device.url, timeout=CONNECT_S, watchdog_intervall=_PROBE_S)
        self._device = device
        self._lost = lost
        self._transport: asyncio.Transport | None = None
        self.name = self.description = "kaibel"
        self.session_timeout = _SESSION_S * 1000
        if credentials:
            self.application_uri = application_uri(credentials.certificate)
            self.security_policy = _policy(device)(
                credentials.server_certificate,
                credentials.certificate,
                credentials.private_key,
                ua.MessageSecurityMode.SignAndEncrypt,
            )
            self.uaclient.set_security(self.security_policy)
            if device.user and credentials.password:
                self.set_user(device.user)
                self.set_password(credentials.password)

    def session_token(self) -> SessionToken | None:
        token = self.uaclient.session.authentication_token
        return (
            self._lost
            if token.is_null()
            else SessionToken(token, self._server_nonce, self._policy_ids)
        )

    def _try_load_persisted_session(self) -> bool:
        """asyncua's hook for a session kept in a file. If it is refused, a new one is made."""
        lost, self._lost = self._lost, None
        if lost is not None:
            self.uaclient.session.restore_authentication_token(lost.token)
            self._server_nonce, self._policy_ids = lost.nonce, lost.login_policies
        return lost is not None

    async def connect_socket(self) -> None:
        await super().connect_socket()
        if self.uaclient.protocol and self.uaclient.protocol.transport:
            self._transport = self.uaclient.protocol.transport
            forbid_late_delivery(self._transport, self._device.timeout_s)

    async def write_in_time(self, items: list[ua.WriteValue]) -> list[ua.StatusCode]:
        """The request carries the device's time-out, after which a server may discard it."""
        if self.uaclient.protocol is None:
            raise ConnectionError("the connection is closed")
        request = ua.WriteRequest(Parameters=ua.WriteParameters(items))
        reply = await self.uaclient.protocol.send_request(request, self._device.timeout_s)
        response: ua.WriteResponse = struct_from_binary(ua.WriteResponse, reply)
        response.ResponseHeader.ServiceResult.check()
        return response.Results

    def abort(self) -> None:
        """Reset the connection, and with it whatever has not been delivered."""
        if self._transport is not None:
            reset_connection(self._transport)

    async def close_connection(self) -> None:
        with contextlib.suppress(Exception):
            async with time_limit(_DISCONNECT_S):
                await self.disconnect()
        # asyncua leaves the socket open if it already counts as disconnected.
        self.abort()

    def explain(self, error: Exception) -> str:
        """Why connecting failed."""
        if isinstance(error, ua.uaerrors.BadUserAccessDenied | ua.uaerrors.BadIdentityTokenInvalid):
            return "it refuses the user name or password"
        if isinstance(error, ua.uaerrors.BadIdentityTokenRejected):
            return "it refuses this login; check `user` and the password"
        was_reached = self.uaclient.protocol is not None or isinstance(error, ua.uaerrors.UaError)
        if self._device.security != "none" and was_reached and not isinstance(error, LinkError):
            return f"{describe(error)}; does the server trust {self._device.certificate}?"
        return describe(error)


async def check_offer(device: OpcUaDevice, credentials: Credentials) -> None:
    """Name a wrong certificate or policy, to which a server's own answer is vague or missing.

    This only improves the message. The handshake itself enforces the pinned certificate.
    """
    with contextlib.suppress(UnreachableError):
        if await offered_certificate(device) != credentials.server_certificate:
            raise RefusalError(
                f"its certificate is not the one pinned in {device.server_certificate}"
            )


async def offered_certificate(device: OpcUaDevice) -> x509.Certificate:
    """The certificate that the server offers to any client. It is not verified."""
    client = _Client(device.url, timeout=_DISCOVER_S)
    try:
        endpoints = await client.connect_and_get_server_endpoints()
        for endpoint in endpoints:
            encrypts = endpoint.SecurityMode == ua.MessageSecurityMode.SignAndEncrypt
            if encrypts and endpoint.SecurityPolicyUri == _policy(device).URI:
                # A server may append its issuers. The first DER header gives its own length.
                chain = endpoint.ServerCertificate or b""
                return x509.load_der_x509_certificate(chain[: int.from_bytes(chain[2:4]) + 4])
    except Exception as error:
        raise UnreachableError(f"cannot connect to {device.url}: {describe(error)}") from None
    raise RefusalError(f"{device.url} does not offer {device.security} with sign and encrypt")


def _policy(device: OpcUaDevice) -> Any:
    return getattr(security_policies, f"SecurityPolicy{device.security}")
