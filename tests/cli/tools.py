"""Ways to run `sccp`, and to stand between it and a server."""

import csv
import io
import json
import os
import pty
import subprocess
import threading
from contextlib import suppress
from dataclasses import dataclass
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

from tests.files.helpers import as_csv
from tests.harness.server import ROOT, SCCP, clean_environment

ADMIN_KEY, CLIENT_KEY = "admin-key-for-the-cli", "client-key-for-the-cli"
HOSTILE = "[red]x[/b]:smile:\x1b[2J\x9b\u202e"
SPELLED_OUT = r"[red]x[/b]:smile:\x1b[2J\x9b\u202e"


@dataclass
class Ended:
    status: int
    out: str
    err: str

    def ok(self):
        assert self.status == 0, self.err
        return self

    def json(self):
        return json.loads(self.out)

    def failed(self, status):
        """The line that says why, which must be the last."""
        assert self.status == status, self.err
        assert self.err.count("sccp: ") == 1 and "Traceback" not in self.err
        line = self.err.splitlines()[-1]
        assert line.startswith("sccp: ")
        return line


def save(name, header, *columns):
    Path(name).write_text(
        as_csv([header.split(), *zip(*map(list, columns), strict=True)], number=str), "utf-8"
    )
    return name


def records(text, **dialect):
    return list(csv.DictReader(io.StringIO(text), **dialect))


def start(*arguments, env=None, **options):
    variables = clean_environment(PYTHONPATH=str(ROOT), TERM="xterm", **(env or {}))
    return subprocess.Popen([*SCCP, *map(str, arguments)], env=variables, **options)


def on_terminal(*arguments, typed=""):
    """The status of a process on a real terminal, and all that it shows there."""
    ours, theirs = pty.openpty()
    with start(*arguments, stdin=theirs, stdout=theirs, stderr=theirs) as process:
        os.close(theirs)
        os.write(ours, typed.encode())
        shown = b""
        with suppress(OSError):  # how Linux says that the other side has closed
            while chunk := os.read(ours, 1 << 16):
                shown += chunk
    os.close(ours)
    return process.returncode, shown.decode()


class Relay(HTTPServer):
    """A proxy to a real server. `on_reply(response)` may give other bytes to send; b"" just hangs up."""

    def __init__(self, client):
        super().__init__(("127.0.0.1", 0), _Forwarder)
        self.client, self.url = client, f"http://127.0.0.1:{self.server_port}"
        self.on_reply = lambda response: None

    def on_batch(self, number, action):
        """Call `action` in place of `on_reply` once, when the server has carried out that many POSTs."""
        done = []

        def count(response):
            if response.request.method == "POST" and response.is_success:
                done.append(response)
                return action() if len(done) == number else None
            return None

        self.on_reply = count

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=(0.01,)).start()
        return self

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()


def http(status, body, *headers):
    lines = [f"HTTP/1.0 {status} -", f"Content-Length: {len(body)}", *headers, "", ""]
    return "\r\n".join(lines).encode() + body


class _Forwarder(BaseHTTPRequestHandler):
    def forward(self):
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        headers = {"Content-Type": self.headers.get("Content-Type", "")}
        response = self.server.client.request(self.command, self.path, content=body, headers=headers)
        other = self.server.on_reply(response)
        with suppress(ConnectionError):
            self.wfile.write(
                other if isinstance(other, bytes) else http(response.status_code, response.content)
            )

    do_GET = do_POST = do_DELETE = forward
