import gzip
import re
import socket
from contextlib import ExitStack

import pytest

from kaibel.api import server, static_files
from kaibel.api.access import middleware
from kaibel.api.access.accounts import AccountsFile
from tests.live_service import TOKENS, stream_events
from tests.support import wait_until

PASSWORD = "blåbær og fløte"


def test_every_route_but_health_and_login_needs_a_token(running):
    stranger, opened = running.client(None), []
    for path, methods in stranger.get("/openapi.json").json()["paths"].items():
        for method, route in methods.items():
            response = stranger.request(method, re.sub("{.*?}", "heater", path), content="{")
            assert (response.status_code == 401) == ("security" in route), path
            opened += [] if response.status_code == 401 else [path]
    assert sorted(opened) == ["/api/login", "/health"]


@pytest.mark.parametrize("path", ["/metrics%0A", "/%61pi/state", "/api/state%0A", "/API/state"])
def test_another_spelling_of_a_path_gets_no_further(running, path):
    assert running.client(None).get(path).status_code in (401, 404)


def test_a_token_counts_only_in_its_header(running):
    stranger, token = running.client(None), TOKENS["engineer"]
    assert stranger.get("/api/state", params={"token": token}).status_code == 401
    for header in ({"Cookie": f"token={token}"}, {"Authorization": f"Bearer {token}x"}):
        response = stranger.get("/api/state", headers=header)
        assert (response.status_code, response.headers["WWW-Authenticate"]) == (401, "Bearer")


def test_a_session_follows_its_user_until_sign_out(demo):
    demo.add_user("shift", "operator", PASSWORD)
    response = demo.client(None).post("/api/login", json={"name": "Shift ", "password": PASSWORD})
    assert "set-cookie" not in response.headers
    api = demo.client(token=response.json()["token"])
    assert api.get("/api/me").json() == {"name": "shift", "role": "operator"}
    with AccountsFile(demo.service.directory).changing() as accounts:
        accounts.users["shift"].role = "viewer"
    assert api.post("/api/stop").status_code == 403
    with api.stream("GET", "/api/stream") as stream:
        assert api.post("/api/logout").status_code == 204
        name, data = list(stream_events(stream))[-1]
    assert (name, data["cause"]) == ("end", "unauthenticated")
    assert api.get("/api/me").status_code == 401
    assert demo.audited(action="login", actor="shift").accepted
    demo.audited(action="logout", actor="shift")


def test_guessing_is_throttled_and_keeps_nobody_from_stop(demo):
    demo.add_user("night", "operator", PASSWORD)
    stranger = demo.client(None)

    def login(name, password):
        return stranger.post("/api/login", json={"name": name, "password": password})

    api = demo.client(token=login("night", PASSWORD).json()["token"])
    wait_until(lambda: login("night", "a wrong guess").status_code == 429, 120)
    assert api.post("/api/stop").status_code == 200
    assert not demo.audited(action="login", actor="night").accepted
    assert login(PASSWORD, "in the wrong box").status_code == 401
    demo.audited(action="login", actor="")
    for path in filter(lambda path: path.is_file(), demo.service.directory.iterdir()):
        assert PASSWORD.encode() not in path.read_bytes()


@pytest.mark.parametrize(
    "headers",
    [
        {"Origin": "https://other.example"},
        {"Origin": "http://127.0.0.1:1"},
        {"Origin": "null"},
        {"Sec-Fetch-Site": "cross-site"},
        {"Host": "rebound.example", "Origin": "http://rebound.example"},
        {"Host": "127.0.0.1.example"},
    ],
)
def test_another_site_is_refused_even_with_a_token(running, headers):
    for path in ("/api/stop", "/api/login"):
        response = running.client().post(path, headers=headers)
        assert response.status_code == 403
        assert "access-control-allow-origin" not in response.headers
    assert running.simulation.truth().outputs["heater"] > 0


def test_unauthenticated_commands_are_audited_but_cannot_fill_the_trail(demo):
    demo.stop_server()  # so that no earlier test has used up the allowance
    demo.start_server()
    stranger = demo.client(token="revoked")
    for _ in range(middleware.UNAUTHENTICATED_BURST + 10):
        assert stranger.put("/api/outputs/side2", json={"value": 1}).status_code == 401
    demo.client().post("/api/notes", json={"text": "after the stranger"})
    demo.audited(kind="note")
    events = demo.service.history.events(text="wrong, expired or revoked").events
    events = [event for event in events if event.target == "/api/outputs/side2"]
    assert middleware.UNAUTHENTICATED_BURST <= len(events) <= middleware.UNAUTHENTICATED_BURST + 2
    assert (events[0].accepted, events[0].actor) == (False, "")
    assert events[0].message.startswith("from 127.0.0.1: ")


@pytest.mark.parametrize("host", ["localhost:8000", "[::1]:8000", socket.gethostname()])
def test_our_own_pages_are_let_in(running, host):
    headers = {"Host": host, "Origin": f"http://{host}", "Sec-Fetch-Site": "same-origin"}
    assert running.client().get("/api/me", headers=headers).status_code == 200


def test_idle_connections_make_room_and_a_stream_keeps_its_own(api, demo, monkeypatch):
    monkeypatch.setattr(server, "MAX_CONNECTIONS", 5)
    demo.stop_server()  # with the connections that other tests have left open
    demo.start_server()
    with api.stream("GET", "/api/stream") as stream, ExitStack() as stack:
        place = ("127.0.0.1", demo.port)
        idle = [stack.enter_context(socket.create_connection(place, 20)) for _ in range(8)]
        assert demo.client().post("/api/stop").status_code == 200
        assert idle[0].recv(1) == b""
        assert any(s["tags"]["heater"]["value"] == 0 for _, s in stream_events(stream) if s)


def test_the_console_is_served_with_its_types_and_nothing_else_is(running, tmp_path, monkeypatch):
    console = tmp_path / "console"
    (console / "pages").mkdir(parents=True)
    for name in ("index.html", "pages/trend.js", "notes.py", "../outside.js"):
        (console / name).write_text(name)
    monkeypatch.setattr(static_files, "CONSOLE", console)
    browser = running.client(None)
    page = browser.get("/")
    assert (page.text, page.headers["content-type"]) == ("index.html", "text/html; charset=utf-8")
    assert "default-src 'self'" in page.headers["content-security-policy"]
    assert page.headers["x-content-type-options"] == "nosniff"
    assert browser.get("/pages/trend.js").headers["content-type"].startswith("text/javascript")
    for path in ("/notes.py", "/%2e%2e/outside.js", "/..%5coutside.js", "/pages", "/%00.js"):
        assert browser.get(path).status_code == 404


def test_plotly_is_packed_and_cacheable(running):
    browser = running.client(None)
    with browser.stream("GET", "/vendor/plotly.min.js") as response:
        assert b"plotly.js" in gzip.decompress(b"".join(response.iter_raw()))[:100]
    assert "max-age" in response.headers["cache-control"]
    again = {"If-None-Match": response.headers["etag"]}
    assert browser.get("/vendor/plotly.min.js", headers=again).status_code == 304


def test_the_api_manual_needs_no_internet(running):
    browser = running.client(None)
    links = re.findall(r'(?:src|href)="([^"]+)"', browser.get("/docs").text)
    assert len(links) == 3
    for link in links:
        assert link.startswith("/vendor/")
        assert browser.get(link).status_code == 200
