"""A real PostgreSQL on loopback, from the server programs that are installed on this machine."""

import itertools
import os
import shutil
import socket
import subprocess
import tempfile
from pathlib import Path

import psycopg
import pytest

PASSWORD = "pg-secret-4711"


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def find_binaries():
    """The folder of `pg_ctl`. Debian keeps it off the PATH, in a folder for each major version."""
    if on_path := shutil.which("pg_ctl"):
        return Path(on_path).resolve().parent
    installed = Path("/usr/lib/postgresql").glob("*/bin/pg_ctl")
    newest = max(installed, key=lambda program: float(program.parts[-3]), default=None)
    if newest is None:
        pytest.skip("needs PostgreSQL's server programs: Debian's postgresql, or pg_ctl on the PATH")
    return newest.parent


class Postgres:
    """Use as a context manager. It can be stopped and started again on the same port."""

    def __init__(self):
        self.binaries = find_binaries()
        self._folder = Path(tempfile.mkdtemp(prefix="sccp-postgres-"))
        self._data = self._folder / "data"
        self._names = itertools.count()
        self._user = None
        if os.geteuid() == 0:
            # PostgreSQL will not run as root.
            self._user = "nobody"
            shutil.chown(self._folder, self._user)
        self.socket_folder = self._folder
        self.port = free_port()

    def _run(self, program, *arguments, check=True):
        command = [self.binaries / program, "-D", self._data, *arguments]
        subprocess.run(
            command, check=check, user=self._user, cwd=self._folder, capture_output=True, timeout=90
        )

    def start(self):
        options = f"-h 127.0.0.1 -p {self.port} -k {self.socket_folder} -c shared_buffers=32MB"
        self._run("pg_ctl", "-w", "-l", self._folder / "log", "-o", options, "start")

    def stop(self, mode="fast"):
        """`immediate` is as good as a crash."""
        self._run("pg_ctl", "-w", "-m", mode, "stop")

    def url(self, database):
        return f"postgresql://postgres:{PASSWORD}@127.0.0.1:{self.port}/{database}"

    def new_database(self):
        """The URL of an empty database."""
        name = f"test_{next(self._names)}"
        with psycopg.connect(self.url("postgres"), autocommit=True) as connection:
            connection.execute(f"CREATE DATABASE {name}")
        return self.url(name)

    def __enter__(self):
        password = self._folder / "password"
        password.write_text(PASSWORD)
        password.chmod(0o644)
        self._run(
            "initdb", "-U", "postgres", "-A", "password", "--pwfile", password, "-E", "utf8", "--no-sync"
        )
        self.start()
        return self

    def __exit__(self, *_):
        self._run("pg_ctl", "-w", "-m", "immediate", "stop", check=False)
        shutil.rmtree(self._folder)
