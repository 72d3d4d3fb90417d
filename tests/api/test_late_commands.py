"""A command that was delayed in the network must not undo what came after it."""

import socket
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing, contextmanager

import pytest

from kaibel.api import command_submission
from kaibel.client import Client, Refused, Unreachable
from tests.drivers.delaying_proxy import DelayingProxy
from tests.live_service import TOKENS
from tests.support import wait_until


def heater(demo):
    return demo.service.supervisor.snapshot.tags["heater"].value


def stop(demo):
    demo.client().post("/api/stop").raise_for_status()


def switch_off(demo):
    demo.client().put("/api/outputs/heater", json={"value": 0}).raise_for_status()


def trip_and_reset(demo):
    demo.simulation.inject("estop", None, None, None)
    wait_until(lambda: demo.service.supervisor.snapshot.plant_state == "tripped")
    demo.simulation.clear(None, None)
    api = demo.client()
    wait_until(lambda: api.post("/api/interlocks/reset").is_success)


@contextmanager
def delayed(demo, call, start):
    """Gives the proxy that holds the client's first request with this start, and the result."""
    with (
        ThreadPoolExecutor(1) as pool,
        DelayingProxy(demo.port) as proxy,
        Client(proxy.url, TOKENS["operator"]) as client,
    ):
        proxy.hold(lambda chunk: chunk.startswith(start))
        result = pool.submit(call, client)
        assert proxy.holding.wait(30)
        yield proxy, result


@contextmanager
def begun(demo, request_line, length):
    """A connection on which only a request's headers have been sent and read."""
    head = f"{request_line} HTTP/1.1\r\nHost: localhost\r\nContent-Type: application/json\r\n"
    head += f"Authorization: Bearer {TOKENS['operator']}\r\nContent-Length: {length}\r\n"
    with closing(socket.create_connection(("127.0.0.1", demo.port), 30)) as connection:
        connection.sendall(f"{head}Expect: 100-continue\r\n\r\n".encode())
        yield connection, connection.recv(1000)


@pytest.mark.parametrize(
    ("held", "meanwhile", "reason"),
    [
        (b"PUT", stop, "engineer stopped the column"),
        (b"PUT", trip_and_reset, "engineer reset a trip"),
        (b"PUT", switch_off, "heater was switched off"),
        (b"", stop, "engineer stopped the column"),
    ],
)
def test_the_client_s_command_is_refused_after_a_safe_state(demo, held, meanwhile, reason):
    with delayed(demo, lambda client: client.set_output("heater", 2.2), held) as (proxy, result):
        meanwhile(demo)
        proxy.release()
        with pytest.raises(Refused, match=reason):
            result.result(30)
    assert heater(demo) == 0
    assert "came late" in demo.audited(action="set_output", new=2.2).message


def test_a_late_start_up_is_refused_too(demo):
    with delayed(demo, Client.start_up, b"POST") as (proxy, result):
        stop(demo)
        proxy.release()
        with pytest.raises(Refused, match="came late"):
            result.result(30)
    assert demo.runner.active is None


def test_a_command_that_the_client_reported_as_failed_never_acts(demo, monkeypatch):
    monkeypatch.setattr(command_submission, "_TRANSIT_S", -4.5)
    with delayed(demo, lambda client: client.set_output("heater", 2.3), b"PUT") as (proxy, result):
        proxy.answer_sender(b"")
        with pytest.raises(Unreachable):
            result.result(30)
        assert proxy.deliver().startswith(b"HTTP/1.1 409")
    assert heater(demo) != 2.3


def test_commands_that_follow_a_stop_are_carried_out(demo):
    with Client(demo.url, TOKENS["operator"]) as client:
        for value in (1.0, 1.1, 1.2):
            client.stop()
            client.set_output("heater", value)
            assert heater(demo) == value


def test_a_body_that_arrives_after_a_stop_is_refused_without_any_header(demo):
    body = b'{"value": 2.4}'
    with begun(demo, "PUT /api/outputs/heater", len(body)) as (connection, reply):
        assert reply.startswith(b"HTTP/1.1 100")
        stop(demo)
        connection.sendall(body)
        assert wait_until(lambda: connection.recv(1000)).startswith(b"HTTP/1.1 409")
    assert heater(demo) == 0


def test_a_command_whose_sender_has_hung_up_is_refused(demo, monkeypatch):
    supervisor, body = demo.service.supervisor, b'{"value": 2.5}'
    submit, submitted = supervisor.submit, []
    monkeypatch.setattr(supervisor, "submit", lambda *call: submitted.append(call) or Future())
    with begun(demo, "PUT /api/outputs/heater", len(body)) as (connection, _):
        connection.sendall(body)
        command, actor, origin = wait_until(lambda: submitted)[0]
        assert not origin.is_abandoned()
    monkeypatch.undo()
    wait_until(origin.is_abandoned, 4)
    assert "no longer waits" in submit(command, actor, origin).result(30).message


@pytest.mark.parametrize("stamp", ["other:1.0", "nonsense", "{id}:-100"])
def test_a_bad_or_old_stamp_refuses_a_move_but_never_a_stop(demo, api, stamp):
    start_id = api.get("/api/me").headers["Kaibel-Clock"].partition(":")[0]
    headers = {"Kaibel-Issued": stamp.format(id=start_id)}
    reply = api.put("/api/outputs/heater", json={"value": 2.6}, headers=headers)
    assert reply.status_code == (422 if stamp == "nonsense" else 409)
    assert api.post("/api/stop", headers=headers).status_code == 200
    assert heater(demo) == 0


def test_a_stop_does_not_wait_for_its_body(demo):
    with begun(demo, "POST /api/stop", 2) as (_, reply):
        assert reply.startswith(b"HTTP/1.1 200")
    assert heater(demo) == 0
