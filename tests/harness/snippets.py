"""Runs a page's shell and Python blocks in order, as a reader would."""

import contextlib
import io
import json
import math
import os
import re
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

from tests.harness.server import clean_environment

SHOWN_ADDRESS = "http://127.0.0.1:8000"
# Each reply on a line of its own, and a failure for any error status.
STRICT_CURL = "set -e; curl() { command curl -sS --fail-with-body --noproxy '*' \"$@\"; echo; }\n"
BLOCK = re.compile(r"```(sh|python)\n(.*?)```\n(?:\n```(text|json)\n(.*?)```)?", re.DOTALL)
NUMBER = re.compile(r"(\d+(?:\.\d+)?)")
ELISION = "..."
# Fits agree between processors to many more digits, but a rounded figure can then fall either way.
TOLERANCE = 0.002


class Snippet(NamedTuple):
    language: str
    code: str
    shown_as: str  # empty if the page shows no output
    shown: str


def snippets_of(text):
    return [Snippet(*parts) for parts in BLOCK.findall(text)]


class Reader:
    """Has one Python session, and a shell whose `sccp` talks to the server at `url`."""

    def __init__(self, url):
        self._url = url
        self._names = {}
        self._assignments = ""  # the shell's variables last from block to block

    def run(self, snippet):
        """All that the snippet prints. It must not fail."""
        code = snippet.code.replace(SHOWN_ADDRESS, self._url)
        return self._shell(code) if snippet.language == "sh" else self._python(code)

    def _shell(self, code):
        path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
        done = subprocess.run(
            ["bash", "-c", STRICT_CURL + self._assignments + code],
            env=clean_environment(PATH=path, SCCP_URL=self._url, PYTHONUNBUFFERED="1"),
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            timeout=120,
        )
        assert done.returncode == 0, code + done.stdout
        self._assignments += "".join(re.findall(r"^\w+=.*\n", code, re.MULTILINE))
        return done.stdout

    def _python(self, code):
        with contextlib.redirect_stdout(io.StringIO()) as output:
            exec(code, self._names)
        return output.getvalue()


def is_as_shown(output, snippet):
    if snippet.shown_as == "json":
        return _rounded(output) == _rounded(snippet.shown)
    return _lines_match(_lines(output), _lines(snippet.shown))


def _rounded(text):
    return json.loads(text, parse_float=lambda digits: round(float(digits), 3))


def _lines(text):
    return [" ".join(line.split()) for line in text.splitlines() if line.strip()]


def _lines_match(lines, shown):
    """A shown line of three dots stands for any number of lines."""
    if not shown:
        return not lines
    if shown[0] == ELISION:
        return any(_lines_match(lines[skipped:], shown[1:]) for skipped in range(len(lines) + 1))
    return bool(lines) and _line_matches(lines[0], shown[0]) and _lines_match(lines[1:], shown[1:])


def _line_matches(line, shown):
    parts = NUMBER.split(line)
    shown_parts = NUMBER.split(shown)
    if parts[::2] != shown_parts[::2]:
        return False
    numbers = zip(parts[1::2], shown_parts[1::2], strict=True)
    return all(math.isclose(float(one), float(other), rel_tol=TOLERANCE) for one, other in numbers)
