"""Parse the command line. Each command imports what it needs, so that `--help` answers at once."""

import argparse
import sys
from collections.abc import Sequence

from app import __version__
from app.errors import RefusalError


def build_parser() -> argparse.ArgumentParser:
    """Every command and flag."""
    parser = argparse.ArgumentParser(prog="sccp", description="Exact Self-Calibrating Conformal Prediction.")
    parser.add_argument("--version", action="version", version=f"sccp-service {__version__}")
    commands = parser.add_subparsers(title="commands", dest="command", metavar="COMMAND", required=True)
    serve = commands.add_parser(
        "serve",
        help="run the service",
        description="Run the service. Each flag is also an environment variable, such as SCCP_PORT.",
    )
    serve.add_argument("--host", help="the address to listen on (default: 127.0.0.1)")
    serve.add_argument("--port", help="the port; 0 takes a free one (default: 8000)")
    serve.add_argument(
        "--database",
        metavar="URL",
        help="sqlite:///PATH or postgresql://... (default: a file in your data folder)",
    )
    serve.add_argument("--workers", metavar="N", help="server processes (default: 1)")
    serve.add_argument("--demo", action="store_const", const=True, help="add a calibrator named demo")
    serve.add_argument(
        "--allow-anonymous", action="store_const", const=True, help="listen beyond loopback with no keys set"
    )
    return parser


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit code."""
    flags = vars(build_parser().parse_args(arguments))
    del flags["command"]
    try:
        from app.cli.serve import serve

        return serve(flags)
    except RefusalError as refusal:
        print(f"sccp: {refusal}", file=sys.stderr)
        return 1
