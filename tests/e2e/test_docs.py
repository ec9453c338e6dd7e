"""The docs' examples run, and the docs name everything that a caller can meet."""

import ast
import json
import re
import subprocess
import sys

import pytest

from app.api.paths import CALIBRATOR
from app.api.routes import ROUTES
from app.core import Flag, Settings
from tests.harness.server import ROOT, Server, clean_environment

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
SHOWN_ADDRESS = "http://127.0.0.1:8000"
# Each reply on a line of its own, and a failure for any error status.
STRICT_CURL = "set -e; curl() { command curl -sS --fail-with-body --noproxy '*' \"$@\"; echo; }\n"


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    with Server(f"sqlite:///{tmp_path_factory.mktemp('demo')}/sccp.db", "--demo") as server:
        yield server


def run(*command):
    done = subprocess.run(command, capture_output=True, text=True, timeout=120, env=clean_environment())
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def rounded(text):
    return json.loads(text, parse_float=lambda digits: round(float(digits), 3))


@pytest.mark.parametrize("page", ["README.md", "docs/api.md", "docs/online.md", "docs/records.md"])
def test_curl_lines_give_the_replies_shown(demo, page):
    blocks = re.findall(r"```sh\n([^`]*curl [^`]*)```\n(?:\n```json\n([^`]*)```)?", (ROOT / page).read_text())
    script = STRICT_CURL + "echo NEXT\n".join(commands for commands, _ in blocks)
    outputs = run("bash", "-c", script.replace(SHOWN_ADDRESS, demo.url)).split("NEXT\n")
    compared = [(output, shown) for output, (_, shown) in zip(outputs, blocks, strict=True) if shown]
    assert compared
    assert [rounded(output) for output, _ in compared] == [rounded(shown) for _, shown in compared]


def test_the_curl_line_printed_at_the_start_works(demo):
    (result,) = json.loads(run("bash", "-c", STRICT_CURL + re.search("curl .*", demo.output)[0]))["results"]
    assert result["interval"]["lower"] <= result["venn_abers"]["lower"] <= result["point"]


def test_the_online_example_meets_drift_and_recovers(demo):
    lines = run(sys.executable, ROOT / "examples/online.py", demo.url).splitlines()
    assert "drift True" in next(line for line in lines if line.startswith("day 4"))
    assert float(re.search(r"([\d.]+)%", lines[-1])[1]) > 85


def test_every_route_setting_and_flag_is_documented():
    text = (ROOT / "docs/api.md").read_text()
    names = [
        f"{method} {route.path.replace(CALIBRATOR, 'C')}"
        for route in ROUTES
        if route.include_in_schema
        for method in route.methods
    ]
    names += [*Settings.model_fields, *(flag.name.lower() for flag in Flag)]
    assert [name for name in names if f"`{name}`" not in text] == []


def test_every_error_code_is_documented():
    calls = [
        node
        for path in (ROOT / "app").rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text()))
        if isinstance(node, ast.Call) and re.fullmatch(r"(?!Pydantic).*Error", getattr(node.func, "id", ""))
    ]
    codes = {
        call.args[0].value for call in calls if len(call.args) == 2 and isinstance(call.args[0], ast.Constant)
    }
    assert len(codes) > 30
    text = (ROOT / "docs/errors.md").read_text()
    assert {code for code in codes if f"`{code}`" not in text} == set()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings]


def test_the_nightly_example_mends_its_typo_and_erases_a_customer(demo):
    corrected, erased, *_, total = run(sys.executable, ROOT / "examples/nightly.py", demo.url).splitlines()
    before, after = map(
        int, re.fullmatch(r"corrected order 12000 .* point (\d+) -> (\d+)", corrected).groups()
    )
    assert before > after + 10
    assert re.fullmatch(r"erased \d{3} pairs of cobalt, and 0 are left", erased)
    assert 87 < float(re.fullmatch(r"30 days: ([\d.]+)% covered", total)[1]) < 94
