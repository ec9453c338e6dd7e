"""The built wheel works away from the checkout.

scripts/check_install.sh runs this against whole new environments, by setting INSTALLED_ENVIRONMENT.
"""

import configparser
import json
import os
import re
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

from tests.harness.remote import Remote
from tests.harness.server import ROOT, clean_environment

STATIC = ROOT / "app/web/static"


@pytest.fixture
def installed(tmp_path):
    """The interpreter, the `sccp` command and the variables of an installation."""
    if environment := os.environ.get("INSTALLED_ENVIRONMENT"):
        return f"{environment}/bin/python", [f"{environment}/bin/sccp"], {"PYTHONPATH": ""}
    build = [sys.executable, "-m", "hatchling", "build", "--target", "wheel", "--directory", tmp_path]
    subprocess.run(build, cwd=ROOT, check=True, capture_output=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(target := tmp_path / "site")
    scripts = configparser.ConfigParser()
    scripts.read(next(target.glob("*.dist-info/entry_points.txt")))
    module, function = scripts["console_scripts"]["sccp"].split(":")
    launcher = f"import {module}; raise SystemExit({module}.{function}())"
    return sys.executable, [sys.executable, "-c", launcher], {"PYTHONPATH": str(target)}


def files_in(folder):
    found = (path for path in folder.rglob("*") if path.is_file() and "__pycache__" not in path.parts)
    return {path.relative_to(folder) for path in found if not path.name.startswith(".")}


def test_the_demo_runs_with_its_dashboard_docs_and_migrations(installed, start_server, sqlite_url, tmp_path):
    python, sccp, variables = installed

    def output(*command):
        return subprocess.check_output(command, cwd=tmp_path, env=clean_environment(**variables), text=True)

    package = Path(output(python, "-c", "import app; print(app.__path__[0])").strip())
    assert package != ROOT / "app" and files_in(package) == files_in(ROOT / "app")

    server = start_server(sqlite_url, "--demo", command=sccp, env=variables, cwd=tmp_path)
    client = server.client()
    for page in ("/", "/docs"):
        linked = re.findall(r'"static/([^"]+)"', client.get(page).raise_for_status().text)
        assert linked and all((STATIC / name).is_file() for name in linked)
    for name in files_in(STATIC):
        assert client.get(f"/static/{name.as_posix()}").content == (STATIC / name).read_bytes(), name
    assert "/v1/calibrators" in client.get("/openapi.json").json()["paths"]

    demo = Remote(client, "demo")
    assert demo.monitor()["n_scored"] > 0
    (tmp_path / "new.csv").write_text("prediction\n2.5\n")
    reply = json.loads(output(*sccp, "predict", "demo", "new.csv", "--json", "--url", server.url))
    assert reply["results"] == demo.results([2.5])
    pairs = package / "service/demo_pairs.csv"
    assert "5,000 pairs" in output(*sccp, "calibrate", "again", pairs, "--url", server.url)
    assert server.stop() == 0
