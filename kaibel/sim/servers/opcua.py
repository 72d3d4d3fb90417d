"""A simulated OPC UA device."""

import asyncio
import contextlib
import functools
import hmac
from collections.abc import AsyncIterator
from typing import Any

from asyncua import ua
from asyncua.common.callback import CallbackType, ServerItemCallback
from asyncua.crypto.permission_rules import User, UserRole
from asyncua.server.server import Server
from asyncua.server.user_managers import UserManager
from asyncua.ua.status_codes import StatusCodes

from kaibel.drivers.opcua import security
from kaibel.drivers.opcua.session import node_id, variant
from kaibel.drivers.opcua.standard_nodes import build_standard_nodes
from kaibel.plant.rig import Rig
from kaibel.plant.rig.schema.io_map import OpcUaDevice
from kaibel.sim.field import SLOW_LINK_DELAY_S
from kaibel.sim.servers.listener import listen
from kaibel.sim.servers.terminals import Terminals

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
    # Arming may write one node several times, so a node can have several labels.
    labels: dict[ua.NodeId, list[str]] = {}
    for label, point in terminals.points.items():
        uri, identifier = point.node_in(device.namespace)
        index = await server.register_namespace(uri)
        node = node_id(identifier, index)
        if node not in labels:
            name = ua.QualifiedName(label.lstrip("."), index)
            added = await server.nodes.objects.add_variable(node, name, variant(point, 0))
            await added.set_writable(label in terminals.writable)
        labels.setdefault(node, []).append(label)

    async def refresh(event: ServerItemCallback, _: object) -> None:
        if not (nodes := labels.keys() & {i.NodeId for i in event.request_params.NodesToRead}):
            return
        raws = terminals.read()
        for node in nodes:
            label = labels[node][0]
            if (raw := raws[label]) is None:
                failure = ua.StatusCode(ua.UInt32(StatusCodes.BadSensorFailure))
                value = ua.DataValue(StatusCode=failure)
            else:
                value = ua.DataValue(variant(terminals.points[label], raw))
            await server.write_attribute_value(node, value)

    def take(event: ServerItemCallback, _: object) -> None:
        results = zip(event.request_params.NodesToWrite, event.response_params, strict=True)
        raws = {
            label: item.Value.Value.Value
            for item, status in results
            if status.is_good() and isinstance(item.Value.Value.Value, int | float)
            for label in labels.get(item.NodeId, ())
        }
        if raws:
            terminals.write(raws)

    server.subscribe_server_callback(CallbackType.PreRead, refresh)
    server.subscribe_server_callback(CallbackType.PostWrite, take)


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
