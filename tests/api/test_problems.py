"""Every error is a problem, whatever its cause."""

import json
import sqlite3
from contextlib import closing

import pytest

from tests.harness.remote import Remote, noisy_pairs, ok, refused
from tests.harness.server import eventually

JSON = {"Content-Type": "application/json"}


@pytest.mark.parametrize(
    "path", ["/nope", "/v1/calibrators/", "/v1/calibrators/a/nope", "/v1/calibrators/a%2Fb"]
)
def test_unknown_routes(api, path):
    refused(api.get(path), 404, "unknown_route")


def test_a_wrong_method_names_the_right_ones(api):
    response = api.put("/v1/calibrators/a")
    refused(response, 405, "method_not_allowed")
    assert response.headers["allow"] == "GET, PATCH, DELETE"
    assert api.head("/health/live").status_code == 200


@pytest.mark.parametrize("name", ["-a", "a%20b", "a%0A", "%C3%A9", "a" * 129, "%00"])
def test_bad_names(api, name):
    refused(
        api.post(f"/v1/calibrators/{name}/calibrate", json={"predictions": [], "outcomes": []}),
        422,
        "invalid_name",
    )


@pytest.mark.parametrize(
    ("body", "code", "words"),
    [
        (b"", "invalid_json", "EOF"),
        (b'{"predictions": [1,]}', "invalid_json", "line 1 column 20"),
        (b"\xff\xfe{}", "invalid_json", "not valid JSON"),
        (b"[" * 100_000, "invalid_json", "nested too deeply"),
        (b"[1]", "invalid_request", "must be a JSON object"),
        (b'{"predictions": 1, "outcomes": 1}', "invalid_request", "predictions must be a list"),
        (b'{"predictions": []}', "invalid_request", "outcomes is required"),
        (b'{"prediction": [], "outcomes": []}', "unknown_field", "Did you mean `predictions`?"),
        (b'{"predictions": [], "outcomes": [], "alpha": 0.1}', "unknown_field", "inside `settings`"),
        (b'{"predictions": [], "outcomes": [], "settings": {"alfa": 1}}', "unknown_field", "Known: alpha,"),
        (
            b'{"predictions": [1], "outcomes": [1], "groups": [7.5]}',
            "invalid_request",
            "groups[0] must be a string",
        ),
        (b'{"predictions": [1], "outcomes": [1], "groups": ["\\u0000"]}', "invalid_request", "NUL"),
        (
            b'{"predictions": [], "outcomes": [], "settings": {"method": "x"}}',
            "invalid_request",
            "'histogram'",
        ),
        (b'{"predictions": [], "outcomes": [], "settings": {"window": 0}}', "invalid_request", "at least 1"),
        (
            b'{"predictions": [], "outcomes": [], "settings": {"outcome_min": 2, "outcome_max": 1}}',
            "invalid_request",
            "outcome_min (2) is above outcome_max (1)",
        ),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_bodies(remote, body, code, words):
    assert words in refused(
        remote.client.post(f"{remote.path}/calibrate", content=body, headers=JSON), 422, code
    )


def test_json_as_other_tools_send_it(remote):
    body = b'\xef\xbb\xbf{"predictions": [1], "outcomes": [1], "groups": null, "settings": null}'
    headers = {"Content-Type": "Application/JSON; charset=utf-8"}
    assert ok(remote.client.post(f"{remote.path}/calibrate", content=body, headers=headers))["version"] == 1
    compressed = remote.client.post(
        f"{remote.path}/predict", content=b"x", headers={**JSON, "Content-Encoding": "gzip"}
    )
    assert "Content-Encoding" in refused(compressed, 415)


def test_bad_queries(remote):
    remote.calibrate([], [])
    body = {"predictions": [1], "outcomes": [1]}
    assert "`wait`" in refused(remote.post("observations?wiat=true", **body), 422, "unknown_field")
    assert "wait must be" in refused(remote.post("observations?wait=perhaps", **body), 422, "invalid_request")
    assert "version must be at least 1" in refused(remote.get("table", version=0), 422)
    refused(remote.get("table", scale_min=1), 422, "scales_unexpected")
    assert remote.export()["outcomes"] == []


def test_an_unexpected_failure_is_a_problem_and_the_log_holds_no_data(start_server, sqlite_url, tmp_path):
    server = start_server(sqlite_url)
    remote = Remote(server.client(), "secret-name")
    remote.calibrate(*noisy_pairs(40), ["secret-group"] * 40)
    with closing(sqlite3.connect(tmp_path / "sccp.db")) as database, database:
        database.execute("UPDATE calibrators SET settings = 'secret-damage'")
    body = {"predictions": [1234.5678], "groups": ["secret-group"], "ids": ["secret-id"]}
    for response in (
        remote.client.get(remote.path, headers={"X-Request-ID": "trace-1"}),
        remote.client.post(f"{remote.path}/predict", json=body, headers={"X-Request-ID": "bad id"}),
    ):
        assert "secret" not in refused(response, 500, "internal_error")
        request_id = response.headers["x-request-id"]
        eventually(lambda: server.output.count(f'"{request_id}"') == 2)  # noqa: B023
    lines = [json.loads(line) for line in server.output.splitlines() if line.startswith("{")]
    failure, request = (line for line in lines if line.get("request_id") == "trace-1")
    assert (failure["exception"], request["status"]) == ("ValidationError", 500)
    assert not any(text in server.output for text in ("secret", "1234.5678", "bad id"))
