"""The pages over plain HTTP."""

import re
from pathlib import Path

import pytest

import app
from tests.harness.remote import ok, refused
from tests.web.browsing import ADMIN_KEY, CLIENT_KEY

STATIC = Path(app.__file__).parent / "web" / "static"
TYPES = {".js": "text/javascript", ".css": "text/css", ".svg": "image/svg+xml"}


@pytest.mark.parametrize("path", ["/", "/docs"])
def test_a_page_needs_no_key_and_has_a_strict_policy(keyed, path):
    response = keyed.client().get(path)
    assert (response.status_code, response.headers["content-type"]) == (200, "text/html; charset=utf-8")
    policy = dict(rule.split(" ", 1) for rule in response.headers["content-security-policy"].split("; "))
    assert policy.pop("img-src") in ("'self'", "'self' data:")
    assert set(policy.values()) <= {"'self'", "'none'", "'script'"}
    assert {policy[name] for name in ("default-src", "frame-ancestors", "base-uri", "form-action")} == {
        "'none'"
    }


@pytest.mark.parametrize("path", ["/", "/docs"])
def test_links_are_relative_and_lead_somewhere(api, path):
    links = re.findall(r'(?:href|src)="([^"#]+)"', api.get(path).text)
    assert len(links) > 4
    for link in links:
        assert not re.match(r"/|\w+:", link)
        assert api.get(link).status_code == 200, link


def test_every_static_file_is_served_with_its_type_and_revalidated(keyed):
    client, files = (
        keyed.client(),
        [file for file in STATIC.rglob("*") if file.suffix in TYPES and file.is_file()],
    )
    assert files
    for file in files:
        response = client.get(path := f"/static/{file.relative_to(STATIC).as_posix()}")
        assert response.content == file.read_bytes()
        assert response.headers["content-type"] == f"{TYPES[file.suffix]}; charset=utf-8"
        assert response.headers["cache-control"] == "no-cache"
        assert client.get(path, headers={"If-None-Match": response.headers["etag"]}).status_code == 304


@pytest.mark.parametrize(
    "path", ["", "missing.js", "panels", "%2e%2e/dashboard.html", "..%2f..%2fconfig.py", "a%00.js", "a" * 300]
)
def test_anything_else_under_static_is_a_404_problem(api, path):
    refused(api.get(f"/static/{path}"), 404, "unknown_route")


@pytest.mark.parametrize("path", ["/", "/docs", "/static/main.js"])
def test_pages_take_only_get_and_head(api, path):
    refused(api.post(path), 405, "method_not_allowed")
    head = api.head(path)
    assert (head.status_code, head.content) == (200, b"")


def test_a_range_is_ignored(api):
    response = api.get("/static/main.js", headers={"Range": "bytes=999999-"})
    assert (response.status_code, response.content) == (200, (STATIC / "main.js").read_bytes())


def test_the_shell_says_whether_there_are_keys(api, keyed):
    assert 'data-keys="none"' in api.get("/").text
    assert 'data-keys="required"' in keyed.client().get("/").text


def test_access_gives_the_level_of_a_key(api, keyed):
    refused(keyed.client().get("/dashboard/access"), 401, "key_required")
    clients = (keyed.client(CLIENT_KEY), keyed.client(ADMIN_KEY), api)
    assert [ok(client.get("/dashboard/access"))["admin"] for client in clients] == [False, True, True]
