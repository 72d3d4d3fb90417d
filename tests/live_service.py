"""A demo or a service on free loopback ports, for tests of the API, the console and the CLI.

with live_demo(tmp_path) as demo:        # in this process; starts in about a second
    demo.client("operator").post("/api/stop")
    page.goto(demo.link("viewer"))

with Command("run", rig_file, "--port", 0) as run:        # as a user would
    url = run.wait_for(r"http://\\S+")
"""

import json
import os
import re
import subprocess
import sys
import threading
from contextlib import ExitStack, closing, contextmanager
from datetime import UTC, datetime
from pathlib import Path

import httpx

from kaibel.api.access.accounts import AccountsFile, User
from kaibel.api.access.authentication import Authenticator
from kaibel.api.access.hashing import PasswordHash
from kaibel.api.context import Context
from kaibel.api.server import Listener, serve_http
from kaibel.cli.common.serving import sign_in_link
from kaibel.cli.demo.plant import DEMO, demo_plant, isolated
from kaibel.experiments.runtime.service import running_plans
from kaibel.plant.clock import SystemClock
from kaibel.plant.rig import load_rig, override_rig
from kaibel.supervisor.actors import ROLES, Actor
from kaibel.supervisor.commands import ResetTrip, SetMode, SetOutput, Stop
from tests.support import wait_until

ROOT = Path(__file__).parents[1]
TOKENS = {role: f"only-for-tests-{role}" for role in ROLES}
"""A live demo takes these. Each one's actor is named after its role."""


def http_client(url, token=None, **options):
    headers = {"Authorization": f"Bearer {token}"} if token else {}
    return httpx.Client(base_url=url, headers=headers, timeout=60, trust_env=False, **options)


def stream_events(response):
    """Each (name, data) of a response from /api/stream."""
    lines = response.iter_lines()
    for line in lines:
        if line.startswith("event: "):
            yield line.removeprefix("event: "), json.loads(next(lines).removeprefix("data: "))


class LiveDemo:
    def __init__(self, service, simulation, authenticator, stack):
        self.service, self.simulation, self.authenticator = service, simulation, authenticator
        self.runner = stack.enter_context(running_plans(service, simulation.simulated))
        self._stack, self._serving = stack, stack.enter_context(ExitStack())
        self.port = 0
        self.start_server()

    def start_server(self):
        """After `stop_server`, on the same port."""
        enter = self._serving.enter_context
        listener = enter(closing(Listener(self.service.rig, "127.0.0.1", self.port)))
        self.url, self.port = listener.url, listener.socket.getsockname()[1]
        self.context = Context(self.service, self.authenticator, self.simulation, self.runner)
        enter(serve_http(self.context, listener))

    def stop_server(self):
        """The column runs on."""
        self._serving.close()

    def link(self, role="engineer"):
        return sign_in_link(self.url, TOKENS[role])

    def client(self, role="engineer", *, token=None, **options):
        """An httpx client, closed with the demo. With `role=None` it has no token."""
        client = http_client(self.url, token or TOKENS.get(role), **options)
        return self._stack.enter_context(client)

    def audited(self, **wanted):
        """The newest event with these fields, once it has reached the database."""

        def find():
            events = self.service.history.events(limit=500).events
            matching = (e for e in events if all(getattr(e, k) == v for k, v in wanted.items()))
            return next(matching, None)

        return wait_until(find)

    def restore(self):
        """End every fault and trip, and run the column from its operating point, in auto."""
        supervisor = self.service.supervisor

        def submit(*commands):
            futures = [supervisor.submit(command, DEMO) for command in commands]
            return all(future.result(60).accepted for future in futures)

        self.simulation.clear(None, None)
        wait_until(lambda: supervisor.snapshot.plant_state != "tripped" or submit(ResetTrip()))
        usual, now = self.service.rig.operating_outputs, supervisor.snapshot
        is_in_auto = {loop.mode for loop in now.loops.values()} == {"auto"}
        is_as_set = all(now.tags[tag].value == usual[tag] for tag in ("heater", "feed"))
        if is_in_auto and is_as_set and now.purity.mode != "on":
            return  # a stop, however short, would upset the column
        outputs = [SetOutput(*output) for output in self.service.rig.operating_outputs.items()]
        modes = [SetMode(name, "auto") for name in supervisor.snapshot.loops]
        wait_until(lambda: submit(Stop()) and submit(*outputs, *modes))

    def add_user(self, name, role, password):
        quick = PasswordHash.of(password, log2_n=10, p=1)
        user = User(role=role, password=quick, created=datetime.now(UTC))
        with AccountsFile(self.service.directory).changing() as accounts:
            accounts.users[name] = user


@contextmanager
def live_demo(directory, *, speed=10.0, rig=None, changes=None):
    """What `kaibel demo` runs. `changes` go to `override_rig`, after the rig is isolated."""
    changes = {"devices.plc.timeout_s": 2.0} | (changes or {})
    rig = override_rig(isolated(rig or load_rig()), changes)
    actors = {token: Actor(role, role) for role, token in TOKENS.items()}
    with ExitStack() as stack:
        service, simulation = stack.enter_context(demo_plant(rig, directory, speed))
        authenticator = stack.enter_context(Authenticator(directory, SystemClock(), actors))
        yield LiveDemo(service, simulation, authenticator, stack)


class Command:
    """`kaibel ARGUMENTS` in the background, without the caller's KAIBEL_ variables."""

    def __init__(self, *arguments, env=None, cwd=None, stderr=subprocess.STDOUT):
        inherited = {k: v for k, v in os.environ.items() if not k.startswith("KAIBEL_")}
        inherited["PYTHONPATH"] = str(ROOT)
        self.process = subprocess.Popen(
            [sys.executable, "-m", "kaibel", *map(str, arguments)],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=stderr,
            encoding="utf-8",
            errors="replace",
            env=inherited | (env or {}),
            cwd=cwd,
        )
        self.output = ""
        self._reader = threading.Thread(target=self._read, daemon=True)
        self._reader.start()

    def __enter__(self):
        return self

    def __exit__(self, *_details):
        self.process.kill()
        self.wait()
        self.process.stdout.close()

    def wait_for(self, pattern):
        """The first match in what it has printed."""
        wait_until(lambda: re.search(pattern, self.output) or not self._reader.is_alive(), 120)
        match = re.search(pattern, self.output)
        assert match, self.output
        return match[0]

    def wait(self):
        """Its exit code."""
        code = self.process.wait(120)
        self._reader.join()
        return code

    def _read(self):
        for line in self.process.stdout:
            self.output += line
