"""A simulated OPC UA device."""

import asyncio
import contextlib
import functools
import hmac
import itertools
from collections.abc import AsyncIterator, Mapping
from typing import Any

from asyncua import ua
from asyncua.common.callback import CallbackType, ServerItemCallback
from asyncua.common.utils import ServiceError
from asyncua.crypto.permission_rules import User, UserRole
from asyncua.server.server import Server
from asyncua.server.user_managers import UserManager
from asyncua.ua.status_codes import StatusCodes

from kaibel.drivers.opcua import security
from kaibel.drivers.opcua.connection import LIMIT_NODES
from kaibel.drivers.opcua.standard_nodes import build_standard_nodes
from kaibel.drivers.opcua.values import VARIANTS, node_id, variant
from kaibel.plant.rig import Rig
from kaibel.plant.rig.schema.io_map import OpcUaDevice
from kaibel.plant.rig.schema.io_points import Point
from kaibel.sim.field import SLOW_LINK_DELAY_S
from kaibel.sim.servers.behaviours import Behaviours
from kaibel.sim.servers.listener import listen
from kaibel.sim.servers.terminals import Terminals, open_wire

_POLL_S = 0.02
_MAX_HELD_BYTES = 1_000_000


class _OneUser(UserManager):
    def __init__(self, user: str | None, password: str | None) -> None:
        self._user = user
        self._password = (password or "").encode()

    def get_user(
        self,
        iserver: Any,
        username: str | None = None,
        password: str | None = None,
        certificate: Any = None,
    ) -> User | None:
        known = hmac.compare_digest((password or "").encode(), self._password)
        return User(role=UserRole.User) if known and username == self._user else None


@contextlib.asynccontextmanager
async def serve_opcua(rig: Rig, device: OpcUaDevice, terminals: Terminals) -> AsyncIterator[None]:
    password = security.read_password(terminals.name, device)
    server = Server(user_manager=_OneUser(device.user, password))
    server.set_server_name("kaibel simulator")
    server.set_endpoint(device.url)
    server.set_identity_tokens(
        [ua.UserNameIdentityToken if device.user else ua.AnonymousIdentityToken]
    )
    server.disable_clock()
    # Clients connect through `_relay`, which simulates the network.
    server.socket_address = ("127.0.0.1", 0)
    await build_standard_nodes(server)
    await _secure(server, rig, device, terminals.name)
    await _add_nodes(server, device, terminals)
    await _limit_requests(server, terminals.behaviours)
    async with server:
        assert server.bserver is not None
        relay = functools.partial(_relay, terminals, server.bserver.port)
        async with listen(device.host, device.port, relay):
            yield


async def _secure(server: Server, rig: Rig, device: OpcUaDevice, name: str) -> None:
    """Give the simulator its own certificate, and pin it unless another one is pinned."""
    if device.security == "none":
        server.set_security_policy([ua.SecurityPolicyType.NoSecurity])
        return
    server.set_security_policy([ua.SecurityPolicyType[f"{device.security}_SignAndEncrypt"]])
    directory = rig.path(rig.storage.directory) / "simulator"
    certificate_path, key_path = directory / f"{name}.der", directory / f"{name}-key.pem"
    if not (certificate_path.exists() and key_path.exists()):
        security.create_identity(certificate_path, key_path, "kaibel-simulator")
    certificate = security.read_certificate(certificate_path, "simulator")
    server.iserver.certificate = certificate
    server.iserver.private_key = security.read_key(key_path, "simulator")
    await server.set_application_uri(security.application_uri(certificate))
    if not (pinned := rig.path(device.server_certificate)).exists():
        security.save_certificate(certificate, pinned)


async def _add_nodes(server: Server, device: OpcUaDevice, terminals: Terminals) -> None:
    # The elements of an array share a node, and arming may write one node several times.
    members: dict[ua.NodeId, dict[str, Point]] = {}
    for label, point in terminals.points.items():
        uri, identifier = point.node_in(device.namespace)
        node = node_id(identifier, await server.register_namespace(uri))
        members.setdefault(node, {})[label] = point
    hidden = {
        n for n, points in members.items() if set(terminals.behaviours.write_only) & {*points}
    }
    for node, points in members.items():
        name = ua.QualifiedName(next(iter(points)).lstrip("."), node.NamespaceIndex)
        value = _variant(points, dict.fromkeys(points, 0))
        added = await server.nodes.objects.add_variable(node, name, value)
        await added.set_writable(not terminals.writable.isdisjoint(points))

    async def refresh(event: ServerItemCallback, _: object) -> None:
        if not (nodes := members.keys() & {i.NodeId for i in event.request_params.NodesToRead}):
            return
        raws = terminals.read()
        for node in nodes:
            points = members[node]
            is_broken = any(raws[k] is None and p.index is None for k, p in points.items())
            if node in hidden or is_broken:
                code = StatusCodes.BadSensorFailure if is_broken else StatusCodes.BadNotReadable
                value = ua.DataValue(StatusCode=ua.StatusCode(ua.UInt32(code)))
            else:
                value = ua.DataValue(_variant(points, raws))
            await server.write_attribute_value(node, value)

    def take(event: ServerItemCallback, _: object) -> None:
        raws = {}
        for item, status in zip(
            event.request_params.NodesToWrite, event.response_params, strict=True
        ):
            for label, point in members.get(item.NodeId, {}).items():
                raw = item.Value.Value.Value
                if isinstance(raw, list) and point.index is not None and point.index < len(raw):
                    raw = raw[point.index]
                if (
                    status.is_good()
                    and label in terminals.writable
                    and isinstance(raw, int | float)
                ):
                    raws[label] = raw
        if raws:
            terminals.write(raws)

    server.subscribe_server_callback(CallbackType.PreRead, refresh)
    server.subscribe_server_callback(CallbackType.PostWrite, take)


def _variant(points: Mapping[str, Point], raws: Mapping[str, float | None]) -> ua.Variant:
    """An array is as long as its highest index needs. It has no status for a single element."""
    known = {k: open_wire(p) if (raw := raws[k]) is None else raw for k, p in points.items()}
    label, first = next(iter(points.items()))
    if first.index is None:
        return variant(first, known[label])
    elements = {point.index or 0: known[label] for label, point in points.items()}
    numbers = [variant(first, elements.get(n, 0)).Value for n in range(max(elements) + 1)]
    return ua.Variant(numbers, VARIANTS[first.type])


async def _limit_requests(server: Server, behaviours: Behaviours) -> None:
    """asyncua neither states a limit nor keeps to one."""
    most, busy, requests = behaviours.max_nodes, behaviours.busy, itertools.count(1)

    def check(event: ServerItemCallback, _: object) -> None:
        parameters = event.request_params
        items = getattr(parameters, "NodesToRead", None) or getattr(parameters, "NodesToWrite", ())
        if not event.is_external:
            return
        if 0 < most < len(items):
            raise ServiceError(ua.UInt32(StatusCodes.BadTooManyOperations))
        if busy and any(i.NodeId.NamespaceIndex for i in items) and next(requests) % busy == 0:
            raise ServiceError(ua.UInt32(StatusCodes.BadResourceUnavailable))

    for limit in LIMIT_NODES.values() if most else ():
        await server.write_attribute_value(
            limit, ua.DataValue(ua.Variant(most, ua.VariantType.UInt32))
        )
    callbacks: Any = server.iserver.callback_service
    for moment in (CallbackType.PreRead, CallbackType.PreWrite):
        callbacks.addListener(moment, check, priority=-1)


async def _relay(
    terminals: Terminals, port: int, client: asyncio.StreamReader, to_client: asyncio.StreamWriter
) -> None:
    """Like TCP, it holds requests back while the link is down, and then delivers them late."""
    server, to_server = await asyncio.open_connection("127.0.0.1", port)

    async def requests() -> None:
        held = b""
        while not client.at_eof() and len(held) < _MAX_HELD_BYTES:
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(_POLL_S if held else None):
                    held += await client.read(65536)
            if terminals.fault != "link_down":
                to_server.write(held)
                held = b""
                await to_server.drain()

    async def replies() -> None:
        while data := await server.read(65536):
            if terminals.fault == "slow_link":
                await asyncio.sleep(SLOW_LINK_DELAY_S)
            to_client.write(data)
            await to_client.drain()

    directions = [asyncio.create_task(requests()), asyncio.create_task(replies())]
    try:
        await asyncio.wait(directions, return_when=asyncio.FIRST_COMPLETED)
    finally:
        to_server.close()
        for direction in directions:
            direction.cancel()
        await asyncio.gather(*directions, return_exceptions=True)
