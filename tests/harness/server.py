"""`sccp serve` as a real process on a free loopback port."""

import os
import re
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import httpx

from tests.harness.forked import Forked

ROOT = Path(__file__).parents[2]
# A virtual environment whose `sccp` runs the servers, in place of this checkout's.
INSTALLED_ENVIRONMENT = os.environ.get("INSTALLED_ENVIRONMENT")
SCCP = (f"{INSTALLED_ENVIRONMENT}/bin/sccp",) if INSTALLED_ENVIRONMENT else (sys.executable, "-m", "app")


def clean_environment(**variables):
    """This process's environment without the developer's own settings."""
    return {name: value for name, value in os.environ.items() if not name.startswith("SCCP_")} | variables


def eventually(condition, seconds=20.0):
    """The first true result of `condition`. The limit only ends a test that has failed."""
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, f"still false after {seconds} s"
        time.sleep(0.02)
    return result


class Server:
    """Use as a context manager. `env` holds `SCCP_` settings; `popen` goes to `subprocess.Popen`.

    With `command=None` it is a quick fork, which cannot have workers, `popen` or a TMPDIR of its own.
    """

    def __init__(self, database, *flags, env=None, command=SCCP, **popen):
        self.database, self._flags, self._command = database, flags, command
        self._popen = {"env": clean_environment(**(env or {})), "cwd": ROOT, **popen}
        self._folder = tempfile.TemporaryDirectory(prefix="sccp-test-")
        self._output = Path(self._folder.name, "output")
        self._output.touch()
        self.process, self.port, self._clients = None, 0, []

    @property
    def url(self):
        return f"http://127.0.0.1:{self.port}"

    @property
    def output(self):
        """All that it has written to standard output and error."""
        return self._output.read_text()

    def start(self):
        """Start, or start again on the same port, and wait until it is ready."""
        arguments = ["serve", "--database", self.database, "--port", str(self.port), *self._flags]
        before = len(self.output)
        self.process = self._launch(arguments)

        def greeting():
            assert self.process.poll() is None, self.output
            return re.search(r"listening on http://\S+:(\d+)\n", self.output[before:])

        self.port = int(eventually(greeting, 120)[1])
        with self.client() as client:
            client.get("/health/ready").raise_for_status()
        return self

    def _launch(self, arguments):
        if self._command is None:
            return Forked(arguments, self._output, **self._popen)
        with self._output.open("a") as output:
            streams = {"stdin": subprocess.DEVNULL, "stdout": output, "stderr": output}
            return subprocess.Popen(
                [*self._command, *arguments], start_new_session=True, **streams, **self._popen
            )

    def client(self, key=None, **options):
        """An httpx client that is closed with the server."""
        headers = {} if key is None else {"Authorization": f"Bearer {key}"}
        options = {"timeout": 120, "trust_env": False, "verify": False, **options}  # loading CAs takes 20 ms
        self._clients.append(httpx.Client(base_url=self.url, headers=headers, **options))
        return self._clients[-1]

    def stop(self):
        """Send SIGTERM, and return the exit code."""
        self.process.terminate()
        return self.process.wait(60)

    def kill(self):
        """kill -9 the server with its workers."""
        os.killpg(self.process.pid, signal.SIGKILL)
        self.process.wait()

    def close(self):
        for client in self._clients:
            client.close()
        if self.process is not None and self.process.poll() is None:
            try:
                self.stop()
            except subprocess.TimeoutExpired:
                self.kill()
                raise
        self._folder.cleanup()

    def __enter__(self):
        try:
            return self.start()
        except BaseException:
            self.close()
            raise

    def __exit__(self, *_):
        self.close()
