"""An OPC UA session with one server."""

import asyncio
import contextlib
import logging
from collections.abc import Awaitable, Callable, Mapping
from typing import Any, TypeVar

from asyncua import ua
from asyncua.client.client import Client
from asyncua.client.ua_client import UaClientState
from asyncua.crypto import security_policies
from cryptography import x509

from kaibel.drivers.opcua_security import Credentials, application_uri
from kaibel.drivers.session import (
    LinkError,
    Raw,
    RefusalError,
    SilenceError,
    UnreachableError,
    Writes,
    describe,
    sever,
)
from kaibel.plant.rig.io_map import OpcUaDevice
from kaibel.plant.rig.io_points import DataType, Point

T = TypeVar("T")

VARIANTS: dict[DataType, ua.VariantType] = {
    "bool": ua.VariantType.Boolean,
    "int16": ua.VariantType.Int16,
    "uint16": ua.VariantType.UInt16,
    "int32": ua.VariantType.Int32,
    "uint32": ua.VariantType.UInt32,
    "int64": ua.VariantType.Int64,
    "uint64": ua.VariantType.UInt64,
    "float32": ua.VariantType.Float,
    "float64": ua.VariantType.Double,
}
_TYPES = {variant: name for name, variant in VARIANTS.items()}
_CONNECT_S = 10.0
_PREPARE_S = 5.0
_GOODBYE_S = 1.0
# A PLC has few sessions, and keeps a lost one for this long.
_SESSION_S = 30
# asyncua's own probe gives the connection up after one slow reply, so it is kept out of the way.
_PROBE_S = 10.0

# Its failures reach the operator through the link's reason, once and in plain words.
logging.getLogger("asyncua.client").setLevel(logging.CRITICAL + 1)


def variant(point: Point, raw: float) -> ua.Variant:
    number = bool(raw) if point.type == "bool" else float(raw) if point.is_float else int(raw)
    return ua.Variant(number, VARIANTS[point.type])


async def offered_certificate(device: OpcUaDevice) -> x509.Certificate:
    """The certificate that the server shows to anyone. Nothing vouches for it."""
    client = Client(device.url, timeout=_PREPARE_S)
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


class OpcUaSession:
    """A handshake can outlast a scan, so it goes on in the background between the calls.

    asyncua raises errors of every kind, which is why all are caught here.
    """

    def __init__(self, device: OpcUaDevice, credentials: Credentials | None) -> None:
        self._device = device
        self._credentials = credentials
        self._client: Client | None = None
        self._namespaces: list[str] = []
        self._connecting: asyncio.Task[None] | None = None
        self._leaving: set[asyncio.Task[None]] = set()
        self._trouble = ""
        self._timed_out = False

    async def prepare(self) -> None:
        await self._wait_for_client(_PREPARE_S)

    async def read(self, points: Mapping[str, Point]) -> dict[str, Raw]:
        def ask(client: Client) -> Awaitable[list[ua.DataValue]]:
            return client.read_attributes(client.get_node(self._id(p)) for p in points.values())

        values = await self._ask(ask, len(points))
        return {label: _raw(p, v) for (label, p), v in zip(points.items(), values, strict=True)}

    async def write(self, writes: Writes) -> None:
        def ask(client: Client) -> Awaitable[list[ua.StatusCode]]:
            # Siemens refuses a write that carries a timestamp or a status.
            values = [ua.DataValue(variant(point, raw), StatusCode=None) for point, raw in writes]
            return client.uaclient.write_attributes([self._id(p) for p, _ in writes], values)

        for (point, _), status in zip(writes, await self._ask(ask, len(writes)), strict=True):
            if not status.is_good():
                raise RefusalError(f"the server refuses to write {point.node}: {status.name}")

    async def close(self) -> None:
        if self._connecting is not None:
            self._connecting.cancel()
            await asyncio.wait([self._connecting])
        self._drop()
        await asyncio.gather(*self._leaving)

    def _id(self, point: Point) -> ua.NodeId:
        uri, identifier = point.node_in(self._device.namespace)
        return node_id(identifier, self._namespaces.index(uri))

    async def _ask(self, ask: Callable[[Client], Awaitable[list[T]]], count: int) -> list[T]:
        url, timeout_s = self._device.url, self._device.timeout_s
        client = await self._wait_for_client(timeout_s)
        if client is None:
            raise UnreachableError(f"cannot connect to {url}: {self._trouble or 'no answer yet'}")
        try:
            async with asyncio.timeout(timeout_s):
                results = await ask(client)
        except TimeoutError:
            # Replies carry their request's id, so one late reply need not cost the session.
            if self._timed_out:
                self._drop()
            self._timed_out = True
            raise SilenceError(f"no answer from {url} within {timeout_s:g} s") from None
        except Exception as error:
            self._drop()
            raise LinkError(f"lost the session with {url}: {describe(error)}") from None
        self._timed_out = False
        if len(results or ()) != count:
            raise LinkError(f"{url} did not answer for each of the {count} nodes")
        return results

    async def _wait_for_client(self, timeout_s: float) -> Client | None:
        if self._client is not None and self._client.state is not UaClientState.CONNECTED:
            self._drop()
        if self._client is None:
            if self._connecting is None or self._connecting.done():
                self._connecting = asyncio.create_task(self._connect())
            await asyncio.wait([self._connecting], timeout=timeout_s)
        return self._client

    async def _connect(self) -> None:
        # Always a new client: namespace indexes can differ after the server's restart.
        client = self._new_client()
        try:
            async with asyncio.timeout(_CONNECT_S):
                await client.connect()
                self._namespaces = await client.get_namespace_array()
            wanted = {p.node_in(self._device.namespace)[0] for p in self._device.points.values()}
            if missing := wanted - set(self._namespaces):
                offered = ", ".join(self._namespaces)
                raise RefusalError(f"it has no namespace {min(missing)}, only {offered}")
            self._client, self._trouble, self._timed_out = client, "", False
        except Exception as error:
            self._trouble = await self._explain(error)
        finally:
            if self._client is not client:
                self._leave(client)

    def _new_client(self) -> Client:
        client = Client(self._device.url, timeout=_CONNECT_S, watchdog_intervall=_PROBE_S)
        client.name = client.description = "kaibel"
        client.session_timeout = _SESSION_S * 1000
        if credentials := self._credentials:
            client.application_uri = application_uri(credentials.certificate)
            client.security_policy = _policy(self._device)(
                credentials.server_certificate,
                credentials.certificate,
                credentials.private_key,
                ua.MessageSecurityMode.SignAndEncrypt,
            )
            client.uaclient.set_security(client.security_policy)
            if self._device.user and credentials.password:
                client.set_user(self._device.user)
                client.set_password(credentials.password)
        return client

    async def _explain(self, error: Exception) -> str:
        if isinstance(error, ua.uaerrors.BadUserAccessDenied | ua.uaerrors.BadIdentityTokenInvalid):
            return "it refuses the user name or password"
        if isinstance(error, ua.uaerrors.BadIdentityTokenRejected):
            return "it refuses this login; check `user` and the password"
        if self._credentials is None or isinstance(error, LinkError | ConnectionRefusedError):
            return describe(error)
        # Servers are vague about a failed handshake, so look at what this one offers.
        try:
            if await offered_certificate(self._device) != self._credentials.server_certificate:
                return f"its certificate is not the one pinned in {self._device.server_certificate}"
        except RefusalError as refusal:
            return str(refusal)
        except UnreachableError:
            return describe(error)
        return f"{describe(error)}; does the server trust {self._device.certificate}?"

    def _drop(self) -> None:
        if self._client is not None:
            self._leave(self._client)
            self._client = None

    def _leave(self, client: Client) -> None:
        task = asyncio.create_task(_disconnect(client))
        self._leaving.add(task)
        task.add_done_callback(self._leaving.discard)


def node_id(identifier: int | str, namespace_index: int) -> ua.NodeId:
    typed = ua.Int32(identifier) if isinstance(identifier, int) else ua.String(identifier)
    return ua.NodeId(typed, ua.Int16(namespace_index))


async def _disconnect(client: Client) -> None:
    protocol = client.uaclient.protocol
    with contextlib.suppress(Exception):
        async with asyncio.timeout(_GOODBYE_S):
            await client.disconnect()
    # asyncua leaves the socket open if it already counts as disconnected.
    if protocol is not None and protocol.transport and not protocol.transport.is_closing():
        sever(protocol.transport)


def _raw(point: Point, data: ua.DataValue) -> Raw:
    """An old source timestamp is no fault: a steady value keeps the time of its last change."""
    if data.StatusCode is not None and not data.StatusCode.is_good():
        return f"the server reports {data.StatusCode.name}"
    if data.Value is None or not isinstance(data.Value.Value, int | float):
        return "the node does not hold a single number"
    if (held := data.Value.VariantType) != VARIANTS[point.type]:
        return f"the node's type is {_TYPES.get(held, held.name)}, not {point.type}"
    return data.Value.Value + 0
