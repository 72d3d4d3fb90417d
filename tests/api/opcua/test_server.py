import asyncio
import socket
from contextlib import asynccontextmanager, closing, suppress
from types import SimpleNamespace

import pytest
from asyncua import Client, ua
from asyncua.crypto.security_policies import SecurityPolicyBasic256Sha256

from kaibel.api.access.accounts import AccountsFile
from kaibel.api.opcua.server import TagServer
from kaibel.drivers.opcua import security
from kaibel.plant.errors import InputError
from kaibel.plant.rig.schema.service import OpcUaServer
from kaibel.supervisor import settings
from tests.drivers.delaying_proxy import DelayingProxy
from tests.drivers.standard_nodes import cached_standard_nodes  # noqa: F401
from tests.peers.tools import opcua_client
from tests.support import free_port, wait_until

PASSWORD = "a long password"


@pytest.fixture(scope="module")
def server(running, tmp_path_factory):
    service, place = running.service, OpcUaServer(port=free_port())
    for role in ("viewer", "operator"):
        running.add_user(role, role, PASSWORD)
    directory = tmp_path_factory.mktemp("client")
    identity = directory / "client.der", directory / "client.pem"
    security.create_identity(*identity, "test")
    outward = TagServer(service.rig, place, service.directory, running.authenticator)
    pinned = service.directory / "opcua" / "server.der"
    with closing(outward), outward.serving(service) as thread:
        yield SimpleNamespace(url=outward.url, port=place.port, files=(*identity, None, pinned))
        assert thread.is_alive()


async def new_client(server, user=None, password=PASSWORD, *, secure=True):
    client = Client(server.url, timeout=30, watchdog_intervall=60)
    if user:
        client.set_user(user)
        client.set_password(password)
    if secure:
        await client.set_security(
            SecurityPolicyBasic256Sha256, *(p and str(p) for p in server.files)
        )
    return client


@asynccontextmanager
async def session(server, user):
    async with await new_client(server, user) as client:
        index = await client.get_namespace_index("urn:kaibel")
        yield lambda name: client.get_node(f"ns={index};s={name}")


async def written(node, value, kind=None):
    data = ua.DataValue(ua.Variant(value, kind))
    item = ua.WriteValue(node.nodeid, ua.AttributeIds.Value, Value=data)
    (status,) = await node.write_params(ua.WriteParameters([item]))
    return status.name


async def read_when(node, status):
    async with asyncio.timeout(20):
        while (data := await node.read_data_value(False)).StatusCode.name != status:  # noqa: ASYNC110
            await asyncio.sleep(0.05)
    return data


def test_values_carry_status_time_and_unit(server, demo):
    async def scenario():
        async with session(server, "viewer") as node:
            data = await read_when(node("purity_D"), "Good")
            assert 0.9 < data.Value.Value < 1
            assert data.SourceTimestamp <= demo.service.supervisor.clock.now()
            assert await node("cooling_ok").read_value() is True
            unit = await (await node("T65").get_child("0:EngineeringUnits")).read_value()
            assert unit.DisplayName.Text == "°C"
            demo.simulation.inject("open_wire", "T02", None, None)
            assert (await read_when(node("T02"), "Bad")).Value.Value is None
            demo.simulation.inject("program_stopped", None, None, None)
            assert (await read_when(node("T65"), "UncertainLastUsableValue")).Value.Value > 100

    asyncio.run(scenario())


def test_writes_are_the_same_commands(server, demo):
    async def scenario():
        async with session(server, "operator") as node:
            assert await written(node("heater"), 2, ua.VariantType.Int32) == "Good"
            assert demo.simulation.truth().outputs["heater"] == 2
            assert await written(node("heater"), 3.5) == "BadOutOfRange"
            assert await written(node("heater"), float("nan")) == "BadOutOfRange"
            for misfit in (True, "1", [1.0]):
                assert await written(node("heater"), misfit) == "BadTypeMismatch"
            assert await written(node("T65"), 20.0) == "BadNotWritable"
            assert await written(node("nothing"), 1.0) == "BadNodeIdUnknown"
            assert await written(node("side1"), 0.1) == "BadInvalidState"
            assert await written(node("modes.side1"), "cascade") == "BadOutOfRange"
            assert await written(node("modes.side1"), "manual") == "Good"
            assert await written(node("bottoms_setpoint"), 51.0) == "Good"
            assert await written(node("plant.stop"), False) == "Good"
            assert demo.simulation.truth().outputs["heater"] == 2
            assert await written(node("plant.stop"), True) == "Good"
            assert demo.simulation.truth().outputs["heater"] == 0

    asyncio.run(scenario())
    assert demo.audited(action="set_setpoint", actor="operator", new=51.0).accepted
    assert not demo.audited(action="opcua_write", target="T65").accepted


def test_a_viewer_cannot_write(server, demo):
    async def scenario():
        async with session(server, "viewer") as node:
            assert await node("heater").get_user_access_level() == {ua.AccessLevel.CurrentRead}
            assert await written(node("heater"), 1.0) == "BadUserAccessDenied"

    asyncio.run(scenario())
    assert not demo.audited(action="set_output", actor="viewer").accepted


def test_a_write_that_waits_for_the_scan_holds_up_no_read(server, demo):
    async def scenario():
        async with session(server, "operator") as node:
            demo.simulation.speed, scan = 0.5, demo.service.supervisor.snapshot.scan
            await asyncio.to_thread(
                wait_until, lambda: demo.service.supervisor.snapshot.scan > scan
            )
            write = asyncio.create_task(written(node("feed"), 0.9))
            await asyncio.sleep(0.05)
            assert await node("feed").read_value() == demo.service.rig.operating_outputs["feed"]
            assert not write.done()
            demo.simulation.speed = 20
            assert await write == "Good"

    asyncio.run(scenario())


@pytest.mark.parametrize(
    ("user", "password", "secure"),
    [
        (None, "", True),
        ("viewer", "wrong", True),
        ("admin", "admin", True),
        ("viewer", PASSWORD, False),
    ],
)
def test_only_our_users_get_in_and_only_encrypted(server, user, password, secure):
    async def scenario():
        async with await new_client(server, user, password, secure=secure):
            pass

    with pytest.raises(ua.UaError):
        asyncio.run(scenario())


def test_a_plain_channel_is_for_discovery_only(server, monkeypatch):
    """This client takes an encrypted endpoint for a plain one, and so tries to log in."""
    monkeypatch.setattr(Client, "find_endpoint", staticmethod(lambda endpoints, *_: endpoints[0]))

    async def scenario():
        client = await new_client(server, "viewer", secure=False)
        endpoints = await client.connect_and_get_server_endpoints()
        assert {each.SecurityMode for each in endpoints} == {ua.MessageSecurityMode.SignAndEncrypt}
        await client.connect()

    with pytest.raises(ua.uaerrors.BadSecurityPolicyRejected):
        asyncio.run(scenario())


def test_a_session_cannot_be_moved_to_another_connection(server):
    async def scenario():
        second = await new_client(server, "viewer")
        async with await new_client(server, "operator") as first:
            await second.connect_sessionless()
            token = first.uaclient.protocol.authentication_token
            second.uaclient.protocol.authentication_token = token
            try:
                with pytest.raises(ua.uaerrors.BadSessionIdInvalid):
                    await second.uaclient.activate_session(ua.ActivateSessionParameters())
            finally:
                await second.disconnect_sessionless()

    asyncio.run(scenario())


def test_a_session_whose_login_failed_can_neither_read_nor_subscribe(server):
    async def scenario():
        client = await new_client(server, "viewer")
        await client.connect_sessionless()
        try:
            await client.create_session()
            with pytest.raises(ua.uaerrors.BadUserAccessDenied):
                await client.activate_session("viewer", "wrong")
            with pytest.raises(ua.UaStatusCodeError):
                await client.get_node("ns=2;s=T65").read_value()
            with pytest.raises(ua.UaStatusCodeError):
                await client.create_subscription(100, None)
        finally:
            await client.disconnect()

    asyncio.run(scenario())


def test_nobody_can_change_the_address_space(server):
    async def scenario():
        async with session(server, "operator") as node:
            with pytest.raises(ua.uaerrors.BadUserAccessDenied):
                await node("/tags").add_variable("ns=2;s=T99", "2:T99", 1.0)
            with pytest.raises(ua.uaerrors.BadUserAccessDenied):
                await node("T65").delete()
            assert await node("T65").read_browse_name()

    asyncio.run(scenario())


def test_a_removed_user_is_cut_off(server, demo):
    demo.add_user("leaver", "operator", PASSWORD)

    async def scenario():
        async with session(server, "leaver") as node:
            with AccountsFile(demo.service.directory).changing() as accounts:
                del accounts.users["leaver"]
            with pytest.raises((ua.UaError, ConnectionError)):
                await node("T65").read_value()
            await asyncio.to_thread(demo.audited, action="opcua_closed", target="leaver")

    asyncio.run(scenario())


def test_a_write_that_cannot_be_saved_acts_and_is_uncertain(server, demo, monkeypatch):
    def full(path):
        raise InputError(f"{path}: cannot be written")

    async def scenario():
        async with session(server, "operator") as node:
            return await written(node("side1_setpoint"), 88.25)

    monkeypatch.setattr(settings, "replacing", full)
    assert asyncio.run(scenario()) == "Uncertain"
    assert demo.service.supervisor.snapshot.loops["side1"].setpoint == 88.25


def test_an_oversized_message_ends_its_connection(server):
    with socket.create_connection(("127.0.0.1", server.port), 20) as connection:
        reply = b""
        with suppress(ConnectionError):
            connection.sendall(b"HELF" + (2**30).to_bytes(4, "little") + bytes(2**21))
            reply = connection.recv(1)
    assert reply == b""


def test_an_independent_client_browses_subscribes_and_writes(server, demo, tmp_path):
    ours = "nsu=urn:kaibel;s="
    steps = [
        {"do": "browse", "node": f"{ours}/tags"},
        {"do": "read", "node": f"{ours}T65"},
        {"do": "subscribe", "node": f"{ours}plant.scan", "count": 2},
        {"do": "write", "node": f"{ours}feed", "type": "Double", "value": 0.8},
        {"do": "write", "node": f"{ours}T65", "type": "Double", "value": 20},
    ]
    login = {"security": "Aes256_Sha256_RsaPss", "user": "operator", "password": PASSWORD}
    outcome = opcua_client(server.url, steps, tmp_path, **login)
    assert "results" in outcome, outcome
    folder, bottom, scans, taken, refused = outcome["results"]
    assert {"T65", "purity_D", "heater"} <= folder["children"].keys()
    assert (bottom["status"], bottom["type"]) == ("Good", "Double")
    assert 100 < bottom["value"] < 120
    assert scans["changes"][0]["time"] < scans["changes"][1]["time"]
    assert (taken["status"], refused["status"]) == ("Good", "BadNotWritable")
    assert demo.simulation.truth().outputs["feed"] == pytest.approx(0.8)


def test_a_write_that_was_delayed_past_a_stop_is_refused(server, demo):
    async def scenario(proxy):
        near = SimpleNamespace(url=f"opc.tcp://127.0.0.1:{proxy.port}", files=server.files)
        async with session(near, "operator") as node:
            proxy.hold(bool)
            write = asyncio.create_task(written(node("heater"), 2.1))
            await asyncio.to_thread(proxy.holding.wait, 30)
            await asyncio.sleep(0.3)  # longer than the quickest request took
            demo.client().post("/api/stop").raise_for_status()
            proxy.release()
            assert await write == "BadInvalidState"
            assert demo.simulation.truth().outputs["heater"] == 0
            assert await written(node("heater"), 2.2) == "Good"

    with DelayingProxy(server.port) as proxy:
        asyncio.run(scenario(proxy))
