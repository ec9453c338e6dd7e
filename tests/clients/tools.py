"""Run the generators and the programs that use their output."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from tests.harness.server import ROOT, clean_environment

KEY = "key-for-the-clients"
_TOOLS_UNAVAILABLE = 69


def run(*command, cwd, **variables):
    """The output of a command, which must succeed and warn of nothing."""
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    env = clean_environment(PATH=path, no_proxy=f"127.0.0.1,{os.environ.get('no_proxy', '')}", **variables)
    done = subprocess.run(command, cwd=cwd, env=env, capture_output=True, text=True, timeout=300)
    if done.returncode == _TOOLS_UNAVAILABLE:
        pytest.skip(done.stderr.splitlines()[-1])
    assert (done.returncode, done.stderr) == (0, ""), done.stdout + done.stderr
    assert "warn" not in done.stdout.lower(), done.stdout
    return done.stdout


def generate(folder, language):
    run(ROOT / "clients/generate.sh", folder, language, cwd=folder, npm_config_loglevel="error")
    return folder / language
