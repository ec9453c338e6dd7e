"""Every route has a method, and each one works against a real server."""

import inspect
import io

import pytest

from app import AsyncClient, Client, ServiceError, Settings
from app.api.routes import ROUTES
from tests.client.tools import watched
from tests.harness.remote import noisy_pairs

X, Y = noisy_pairs(200)


def test_every_route_is_reached_by_a_method(server, name, tmp_path):
    client, seen = watched(server)
    (tmp_path / "pairs.csv").write_text("a;b;c\n1,5;2;x\nbad;3;x\n")
    columns = {"prediction_column": "a", "outcome_column": "b", "group_column": ["c"]}
    made = client.calibrate_file(name, tmp_path / "pairs.csv", **columns, skip_bad_rows=True, alpha=0.2)
    assert (made["skipped_rows"], made["has_groups"], made["settings"]["alpha"]) == (1, True, 0.2)
    assert client.calibrate_file(name, io.BytesIO(b"prediction,outcome\n1,2\n"))["n_observations"] == 1

    assert client.calibrate(name, X, Y, settings=Settings(alpha=0.2), window=500)["version"] == 3
    changed = client.update(name, window=None)["settings"]
    assert (changed["alpha"], changed["window"]) == (0.2, None)
    assert client.pin(name, 3)["version"] == 3
    assert client.pin(name, None)["version"] == 4
    assert [kept["version"] for kept in client.versions(name)["versions"]] == [4, 3, 2, 1]
    assert name in [each["name"] for each in client.list_calibrators()]

    results = client.predict(name, [1, 2], ids=[1, 2])
    assert client.table(name).predict([1, 2]).upper.tolist() == results.upper.tolist()
    assert client.add_outcomes(name, [1], [1.0])["accepted"] == 1
    assert client.observe(name, [3], [3], ids=[3], wait=True)["accepted"] == 1
    assert client.monitor(name)["coverage"] == client.reset_drift(name)["coverage"] == 1
    assert client.scores(name)["outcomes"] == [1, 3]
    assert client.predict_file(name, b"prediction\n1\n", alpha=0.5).count(b"\n") == 2
    assert len(client.curve(name, limit=5)["rows"]) <= 5
    assert len(client.sample(name, limit=5)["outcomes"]) == 5
    assert client.evaluate(name, n_splits=2)["n_splits"] == 2
    assert client.import_calibrator(name, client.export_calibrator(name))["n_observations"] == 202

    client.delete(name)
    with pytest.raises(ServiceError, match="404 unknown_calibrator"):
        client.describe(name)
    assert (client.liveness()["status"], client.readiness()["database"]) == ("ok", "up")
    assert "sccp_" in client.metrics()
    client.close()

    def is_reached(route):
        return any(
            request.method in route.methods and route.path_regex.match(request.url.path)
            for request in seen.requests
        )

    assert [route.name for route in ROUTES if route.include_in_schema and not is_reached(route)] == []


def test_the_async_client_has_the_same_methods():
    names = {name for name in vars(Client) if not name.startswith("_")} - {"close"}
    assert names == {name for name in vars(AsyncClient) if not name.startswith("_")} - {"aclose"}
    for name in names:
        assert inspect.iscoroutinefunction(getattr(AsyncClient, name))
        assert inspect.signature(getattr(AsyncClient, name)) == inspect.signature(getattr(Client, name))
        assert getattr(Client, name).__doc__
