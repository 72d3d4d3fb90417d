"""Helpers for tests of every part."""

import os
import socket
import subprocess
import sys
import time

import pytest


def require(available, what):
    """Skip without an outside tool on a user's machine; in CI its absence is a failure."""
    if available:
        return
    if os.environ.get("CI"):
        pytest.fail(f"CI must provide {what}")
    pytest.skip(f"needs {what}")


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def wait_until(condition, timeout_s=20.0):
    """The first true result of `condition()`, polled in real time."""
    deadline = time.monotonic() + timeout_s
    while not (result := condition()):
        assert time.monotonic() < deadline, f"still false after {timeout_s:g} s"
        time.sleep(0.02)
    return result


def kaibel(*arguments, **options):
    """Run the command as a user would."""
    command = [sys.executable, "-m", "kaibel", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, encoding="utf-8", timeout=300, **options)
