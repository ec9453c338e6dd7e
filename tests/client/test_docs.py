"""The snippets of docs/clients.md run, and the page names every method."""

import re

from app import Client
from tests.harness.server import ROOT

PAGE = (ROOT / "docs/clients.md").read_text().partition("## Generated clients")[0]


def test_the_snippets_run(server, monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    code = "\n".join(re.findall(r"```python\n(.*?)```", PAGE, re.DOTALL))
    code = re.sub(r"\beta\b", "client-page", code)
    names = {}
    exec(code.replace("http://127.0.0.1:8000", server.url), names)
    assert names["results"].lower[0] < 25 < names["results"].upper[0]
    assert names["answers"].num_rows == 2


def test_every_method_is_named():
    assert [name for name in vars(Client) if name[0] != "_" and f"`{name}`" not in PAGE] == ["close"]
