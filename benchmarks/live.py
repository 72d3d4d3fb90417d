"""How late the scans of `kaibel run` start, in real time over Modbus TCP, under load.

    python -m benchmarks.live [--minutes 10]

Purity control is on, 20 clients read the stream, and a week of history is exported over and over.
Meanwhile the commissioning plan is rehearsed and calibrated, again and again, on all cores.
The peer is a bare thread in another process that only sleeps: what this computer allows at best.
"""

import argparse
import itertools
import tempfile
import threading
import time
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from benchmarks.commissioning_runs import PLAN
from benchmarks.history import fill
from kaibel.client import Client
from kaibel.history.store import open_history
from kaibel.plant.rig import load_rig, shipped_rig_text
from tests.live_service import Command, http_client
from tests.support import free_port, kaibel

STREAMS, USERS = 20, 2
TOKEN = "only-for-this-benchmark"


def read_until(stop: threading.Event, url: str, token: str, path: str, counts: list[int]) -> None:
    with http_client(url, token) as client:
        while not stop.is_set():
            with client.stream("GET", path) as response:
                response.raise_for_status()
                for chunk in itertools.takewhile(lambda _: not stop.is_set(), response.iter_raw()):
                    counts.append(len(chunk))


def commission_until(stop: threading.Event, done: list[str]) -> None:
    while not stop.is_set():
        with tempfile.TemporaryDirectory() as directory:
            for command in (
                ("experiment", "run", PLAN, "--offline"),
                ("calibrate", "kaibel-runs/0001", "-o", "fitted.toml"),
            ):
                kaibel(*command, "--rig", "pilot", cwd=directory, check=True)
                done.append(command[0])
                if stop.is_set():
                    break


def produce(client: Client, rig_file: Path) -> None:
    for tag, value in load_rig(rig_file).operating_outputs.items():
        client.set_output(tag, value)
    for name in client.state().loops:
        client.set_mode(name, "auto")
    client.wait_until(lambda state: client.value("purity_D", state), timeout_s=600)
    client.set_purity_control("on")


def bare_lateness_ms(seconds: int) -> float:
    due, late_s = time.monotonic(), []
    for _ in range(seconds):
        due += 1
        time.sleep(max(due - time.monotonic(), 0))
        late_s.append(time.monotonic() - due)
    return 1e3 * float(np.percentile(late_s, 99))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=float, default=10)
    seconds = round(60 * parser.parse_args().minutes)
    with ExitStack() as stack:
        enter = stack.enter_context
        rig_file = Path(enter(tempfile.TemporaryDirectory())) / "rig.toml"
        text = shipped_rig_text().replace("port = 5020", f"port = {free_port()}")
        rig_file.write_text(text, encoding="utf-8")
        with open_history(load_rig(rig_file)) as history:
            fill(history, 7 * 86_400)
        tokens = [
            kaibel(
                "token", "create", f"reader{n}", "--role", "viewer", "--rig", rig_file
            ).stdout.strip()
            for n in range(USERS)
        ]
        enter(Command("sim", rig_file)).wait_for("Ctrl-C")
        run = enter(Command("run", rig_file, "--port", 0, env={"KAIBEL_TOKEN": TOKEN}))
        url = run.wait_for(r"http://\S+")
        client = enter(Client(url, TOKEN))
        produce(client, rig_file)

        stop, streamed, exported, jobs = threading.Event(), [], [], []
        loads = [(tokens[n % USERS], "/api/stream", streamed) for n in range(STREAMS)]
        loads.append((TOKEN, "/api/history/export", exported))
        readers = [threading.Thread(target=read_until, args=(stop, url, *load)) for load in loads]
        readers.append(threading.Thread(target=commission_until, args=(stop, jobs)))
        for reader in readers:
            reader.start()
        try:
            bare_ms = bare_lateness_ms(seconds)
            found = enter(http_client(url, TOKEN)).get("/api/diagnostics").json()
            state, events = client.state(), client.events()
        finally:
            stop.set()
        for reader in readers:
            reader.join()
    scan, moves = found["scan"], (events["kind"] == "move").sum()
    print(
        f"{scan['count']} scans, {scan['missed']} missed; {1e3 * scan['late_p99_s']:.1f} ms late "
        f"at the 99th percentile, {1e3 * scan['late_max_s']:.1f} at most; "
        f"a bare thread {bare_ms:.1f} ms"
    )
    print(
        f"meanwhile: {found['streams']} streams, {sum(streamed) / 1e6:.0f} MB streamed, "
        f"{sum(exported) / 1e6:.0f} MB exported, {moves} purity moves, "
        f"{len(jobs)} rehearsals and calibrations, {state.plant_state}"
    )


if __name__ == "__main__":
    main()
