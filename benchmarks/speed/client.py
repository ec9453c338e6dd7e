"""The Python client beside the JSON route."""

import json
from collections.abc import Iterator

import httpx
import numpy as np
import orjson

from app import Client
from app.limits import Limits
from benchmarks.speed.load import KEY, service
from benchmarks.speed.measure import Row, interleave, timed
from benchmarks.speed.shapes import ordinary

MILLION = 1_000_000
_GROUPS = 100


def client_predict() -> Iterator[Row]:
    """A million results. The JSON route's bodies are written before its clock starts, the client's after."""
    pairs = ordinary(100_000)
    predictions = ordinary(MILLION).predictions
    labels = np.array([f"region-{number}" for number in range(_GROUPS)], dtype=object)
    groups = labels[np.arange(MILLION) % _GROUPS].tolist()
    headers = {"Authorization": f"Bearer {KEY}", "Content-Type": "application/json"}
    with (
        service() as server,
        Client(server.url, KEY) as client,
        httpx.Client(base_url=server.url, headers=headers, timeout=120, trust_env=False) as http,
    ):
        for what, method, columns in [
            ("isotonic", "isotonic", {"predictions": predictions}),
            ("smooth", "smooth", {"predictions": predictions}),
            (f"isotonic, {_GROUPS} groups", "isotonic", {"predictions": predictions, "groups": groups}),
        ]:
            pair_groups = groups[: len(pairs.outcomes)] if "groups" in columns else None
            client.calibrate("model", pairs.predictions, pairs.outcomes, pair_groups, method=method)
            samples = _side_by_side(client, http, columns)
            work = f"1,000,000 results by the client ({what})"
            yield Row(work, "the JSON route and `json.loads`", "ms", *samples, most=0.25)


def _side_by_side(client: Client, http: httpx.Client, columns: dict) -> list[list[float]]:
    step = Limits().max_predictions
    pieces = [
        {name: values[first : first + step] for name, values in columns.items()}
        for first in range(0, MILLION, step)
    ]
    bodies = [orjson.dumps(piece, option=orjson.OPT_SERIALIZE_NUMPY) for piece in pieces]

    def by_json() -> None:
        for body in bodies:
            json.loads(http.post("/v1/calibrators/model/predict", content=body).raise_for_status().content)

    return interleave(3, timed(lambda: client.predict("model", **columns)), timed(by_json))
