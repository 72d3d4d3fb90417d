"""Protocol peers that share no code with kaibel or its libraries. `.ci/install-peers` gets them."""

import atexit
import functools
import json
import shutil
import subprocess
import tempfile
from contextlib import contextmanager
from pathlib import Path

from tests.support import require

_HERE = Path(__file__).parent


@contextmanager
def _running(command):
    pipe = subprocess.PIPE
    with subprocess.Popen(command, stdin=pipe, stdout=pipe, encoding="utf-8") as process:
        try:
            yield process
        finally:
            process.kill()


@functools.cache
def _compiled(name):
    require(shutil.which("gcc") and Path("/usr/include/modbus").is_dir(), "gcc and libmodbus-dev")
    directory = Path(tempfile.mkdtemp())
    atexit.register(shutil.rmtree, directory)
    subprocess.run(["gcc", _HERE / f"{name}.c", "-o", directory / name, "-lmodbus"], check=True)
    return directory / name


@contextmanager
def libmodbus_server(name, *arguments):
    """Run the C program of that name, and give its port or its terminal's path."""
    with _running([_compiled(name), *map(str, arguments)]) as server:
        yield server.stdout.readline().strip()


def mbpoll(*arguments):
    """Poll once with wire addresses, and give the values printed, by address."""
    require(shutil.which("mbpoll"), "mbpoll")
    command = ["mbpoll", "-0", "-1", "-o", "10", *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, encoding="utf-8", timeout=60)
    assert done.returncode == 0, done.stdout + done.stderr
    rows = (line.split() for line in done.stdout.splitlines() if line.startswith("["))
    # A register with its top bit set is shown as "65413 (-123)".
    return {int(row[0].strip("[]:")): float(row[-1].strip("()")) for row in rows}


def _node(script):
    installed = (_HERE / "node_modules" / "node-opcua").is_dir()
    require(shutil.which("node") and installed, "Node.js, and `npm install` in tests/peers")
    return ["node", _HERE / script]


def opcua_client(url, steps, directory, *, security="None", user=None, password=None):
    """Run the steps in one node-opcua session: {"results": [one a step]} or {"error": text}.

    A step has "do" and "node", which may start with `nsu=URI;`.

    - read (with "attribute" if not the value) gives "status", "type", "value" and "time".
    - write (with "type", such as "Double", and "value") gives "status".
    - browse gives "status" and "children", node ids by name.
    - subscribe (with "count") gives that many "changes", each like a read.

    `security` is a policy's name, used with sign and encrypt. The client keeps its own
    certificate in `directory`, and trusts any server.
    """
    job = {"url": url, "steps": steps, "directory": str(directory), "security": security}
    job |= {"user": user, "password": password}
    done = subprocess.run(
        _node("opcua_client.js"),
        input=json.dumps(job),
        capture_output=True,
        encoding="utf-8",
        timeout=120,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return json.loads(done.stdout.splitlines()[-1])


@contextmanager
def opcua_server(directory, **job):
    """Run node-opcua's server, and give a function that returns its state.

    With the argument "cut", that function first breaks every connection.

    The job has `port`, `namespace`, `user`, `password` and `nodes`: for each node id, its
    "type", "value" (a list for an array) and perhaps "status", "access" (the user's access
    level) and "ignoresWrites". It may have `maxNodes`, the limit on one read or write.
    """
    job["directory"] = str(directory)
    with _running([*_node("opcua_server.js"), json.dumps(job)]) as server:

        def state(command=""):
            print(command, file=server.stdin, flush=True)
            line = next(line for line in server.stdout if line.startswith("state "))
            return json.loads(line.removeprefix("state "))

        state()
        yield state
