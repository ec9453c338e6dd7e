"""Make a recorded call, and reduce its answer to what a program may rely on."""

import base64
import csv
import io
import json
import os
import re
from contextlib import chdir, redirect_stderr, redirect_stdout
from importlib import import_module
from pathlib import Path
from unittest import mock

import numpy as np

from tests.harness.server import clean_environment

KEYS = {"admin": "admin-key-of-the-recording", "client": "client-key-of-the-recording", "wrong": "wrong-key"}
_CLOCK_READINGS = {"fitted_at", "arrived_at", "start", "end", "since", "date"}
# Those, prose, a method's packed state, and figures of the drift test, which draws its own random numbers.
# Only their type is promised.
_UNSTABLE = _CLOCK_READINGS | {"detail", "notes", "state", "evidence", "shift"}
_HEADERS = ("content-type", "allow", "www-authenticate")
_OPAQUE_HEADERS = ("etag", "retry-after", "x-request-id")


def stable(value):
    """Parsed JSON without what may change. Warnings become a mapping by code, which may gain keys."""
    if isinstance(value, list):
        return [stable(item) for item in value]
    if not isinstance(value, dict):
        return value
    kept = {key: type(item).__name__ if key in _UNSTABLE else stable(item) for key, item in value.items()}
    if "warnings" in kept:
        kept["warnings"] = {warning["code"]: warning for warning in kept["warnings"]}
    return kept


class Http:
    """Sends requests in order. `{etag}` in a header stands for the last ETag received."""

    def __init__(self, server, _folder):
        self._client = server.client()
        self._etag = ""

    def __call__(self, method, path, key="admin", headers=None, file=None, **body):
        headers = {name: value.format(etag=self._etag) for name, value in (headers or {}).items()}
        if key:
            headers["Authorization"] = f"Bearer {KEYS[key]}"
        if file is not None:
            body["files"] = {"file": base64.b64decode(file)}
        response = self._client.request(method, path, headers=headers, **body)
        self._etag = response.headers.get("etag", self._etag)
        kept = {name: response.headers[name] for name in _HEADERS if name in response.headers}
        if "allow" in kept:
            kept["allow"] = dict.fromkeys(kept["allow"].split(", "), True)
        kept |= {name: True for name in _OPAQUE_HEADERS if name in response.headers}
        return {"status": response.status_code, "headers": kept, "body": self._body(path, response)}

    @staticmethod
    def _body(path, response):
        if path == "/metrics" and response.is_success:
            return dict(re.findall(r"^# TYPE (sccp_\S+) (\S+)$", response.text, re.MULTILINE))
        if path != "/openapi.json" and "json" in response.headers.get("content-type", ""):
            return stable(response.json())
        return bool(response.content)


def _cell(text):
    """A number may differ by rounding. A label such as 007 is not one."""
    return float(text) if re.fullmatch(r"-?\d+\.\d+(e[-+]\d+)?", text) else text


_READERS = {
    "json": lambda text: stable(json.loads(text)),
    "csv": lambda text: [list(map(_cell, row)) for row in csv.reader(io.StringIO(text))],
    "tsv": lambda text: [list(map(_cell, row)) for row in csv.reader(io.StringIO(text), delimiter="\t")],
    "flags": lambda text: dict.fromkeys(re.findall(r"(?<![\w-])--?[a-z][a-z-]*[a-z]\b", text), True),
    "prose": bool,
}


class CommandLine:
    """Runs commands in order, in one folder. `prints` names the reader of standard output."""

    def __init__(self, server, folder):
        self._url = server.url
        self._folder = Path(folder)

    def __call__(self, line, prints="json", key="admin", files=None, stdin="", writes=None):
        for name, text in (files or {}).items():
            (self._folder / name).write_text(text, encoding="utf-8")
        status, output, errors = self._run(line.format(url=self._url).split(), KEYS.get(key, ""), stdin)
        answer = {"status": status, "output": _READERS[prints](output)}
        if status in (1, 2, 3, 4):
            answer["explained"] = bool(errors)
        if writes:
            written = self._folder / writes
            answer["file"] = _READERS[written.suffix[1:]](written.read_text(encoding="utf-8-sig"))
        return answer

    def _run(self, arguments, key, stdin):
        main = import_module("app.cli.main").main
        environment = clean_environment(SCCP_URL=self._url, SCCP_KEY=key, COLUMNS="500")
        output = io.TextIOWrapper(io.BytesIO(), encoding="utf-8", write_through=True)
        errors = io.StringIO()
        with (
            chdir(self._folder),
            mock.patch.dict(os.environ, environment, clear=True),
            mock.patch("sys.stdin", io.TextIOWrapper(io.BytesIO(stdin.encode()))),
            redirect_stdout(output),
            redirect_stderr(errors),
        ):
            try:
                status = main(arguments)
            except SystemExit as stop:
                status = stop.code
        return int(status), output.buffer.getvalue().decode("utf-8-sig"), errors.getvalue()


def _plain(value):
    if isinstance(value, np.ndarray):
        return {"kind": value.dtype.kind, "items": _plain(value.tolist())}
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return str(value) if isinstance(value, float) and not np.isfinite(value) else value


class Library:
    """Runs Python in order, in one namespace, where `client` is an admin's httpx client."""

    def __init__(self, server, _folder):
        self._names = {"client": server.client(KEYS["admin"])}

    def __call__(self, run="", value="None"):
        exec(run, self._names)
        try:
            return {"value": _plain(eval(value, self._names))}
        except ValueError as error:
            return {"raises": "ValueError", "code": getattr(error, "code", None)}


PLAYERS = {"http": Http, "command_line": CommandLine, "library": Library}
