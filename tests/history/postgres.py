"""A throw-away PostgreSQL cluster on loopback."""

import itertools
import os
import shutil
import subprocess
import tempfile
from pathlib import Path

from tests.support import free_port

PASSWORD = "only-for-tests"


def find_binaries():
    installed = [*Path("/usr/lib/postgresql").glob("*/bin/pg_ctl"), shutil.which("pg_ctl")]
    return next((Path(path).parent for path in installed if path), None)


class Cluster:
    def __init__(self, binaries):
        self._binaries = binaries
        self._names = (f"history_{number}" for number in itertools.count())
        # Not under pytest's directory, which the server's account may not enter.
        self._directory = Path(tempfile.mkdtemp(prefix="kaibel-postgres-"))
        self._account = "nobody" if hasattr(os, "geteuid") and os.geteuid() == 0 else None
        self.port = free_port()
        password = self._directory / "password"
        password.write_text(PASSWORD)
        if self._account:
            for path in (self._directory, password):
                shutil.chown(path, self._account)
        login = ["-U", "kaibel", "--pwfile", "password", "-A", "password"]
        self._run("initdb", *login, "-E", "UTF8", "--no-locale", "--no-sync")
        with (self._directory / "data" / "postgresql.conf").open("a") as settings:
            settings.write(f"port = {self.port}\nlisten_addresses = '127.0.0.1'\n")
            settings.write("unix_socket_directories = ''\nfsync = off\n")

    def start(self):
        self._run("pg_ctl", "-w", "-l", "log", "start")

    def stop(self):
        self._run("pg_ctl", "-w", "-m", "fast", "stop")

    def remove(self):
        self.stop()
        shutil.rmtree(self._directory)

    def new_database(self):
        import psycopg

        name = next(self._names)
        server = f"postgresql://kaibel:{PASSWORD}@127.0.0.1:{self.port}"
        with psycopg.connect(f"{server}/postgres", autocommit=True) as connection:
            connection.execute(f"CREATE DATABASE {name}")
        return f"{server}/{name}"

    def _run(self, program, *arguments):
        subprocess.run(
            [self._binaries / program, "-D", self._directory / "data", *arguments],
            cwd=self._directory,
            user=self._account,
            stdout=subprocess.DEVNULL,
            check=True,
        )
