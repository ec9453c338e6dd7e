"""Record a release's answers to calls: `python -m tests.compatibility.calls.record VERSION [CHECKOUT]`.

CHECKOUT is the release's source, by default this one. Each recording holds its own calls and server settings,
so the lists in this folder can grow for a later release.
"""

import json
import sys
import tempfile
from importlib import import_module
from pathlib import Path

from tests.compatibility.calls.play import KEYS, PLAYERS
from tests.harness.server import ROOT, Server

# The limits are low, so that small requests meet them.
ENVIRONMENT = {
    "SCCP_ADMIN_KEYS": KEYS["admin"],
    "SCCP_CLIENT_KEYS": KEYS["client"],
    "SCCP_MAX_BODY_BYTES": "20000",
    "SCCP_MAX_CALIBRATORS": "6",
    "SCCP_MAX_GROUPS": "5",
    "SCCP_MAX_OBSERVATIONS": "500",
    "SCCP_MAX_PENDING": "20",
    "SCCP_MAX_PREDICTIONS": "200",
    "SCCP_MAX_UPLOAD_BYTES": "200000",
    "SCCP_FIT_SHARE": "1",
}


def record(kind, checkout):
    """The server's settings, and then each call with its answer."""
    yield ENVIRONMENT
    with (
        tempfile.TemporaryDirectory() as scratch,
        Server(f"sqlite:///{scratch}/sccp.db", env=ENVIRONMENT, cwd=checkout) as server,
    ):
        play = PLAYERS[kind](server, scratch)
        for call in import_module(f"{__package__}.{kind}").calls():
            yield {"call": call, "answer": play(**call)}


def main(version, checkout=ROOT):
    sys.path.insert(0, str(checkout))
    if (found := import_module("app").__version__) != version:
        raise SystemExit(f"{checkout} holds release {found}, not {version}.")
    folder = Path(__file__).parent / "recorded" / version
    folder.mkdir(parents=True)  # fails rather than replace a recording
    for kind in PLAYERS:
        lines = [json.dumps(entry, separators=(",", ":")) + "\n" for entry in record(kind, checkout)]
        (folder / f"{kind}.jsonl").write_text("".join(lines))


if __name__ == "__main__":
    main(*sys.argv[1:])
