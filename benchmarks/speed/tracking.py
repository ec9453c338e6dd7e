"""`method: tracking` beside `isotonic`, on a real server."""

import itertools
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

from benchmarks.speed.load import body_file, pairs_body, post, service, wrk
from benchmarks.speed.measure import Row, interleave, timed

_METHODS = ("tracking", "isotonic")
_PAIRS = 100_000


def _pairs(n_groups: int) -> dict[str, Any]:
    body: dict[str, Any] = {**pairs_body(_PAIRS)}
    if n_groups > 1:
        body["groups"] = [f"group-{row % n_groups}" for row in range(_PAIRS)]
    return body


def _calibrate(url: str, method: str, pairs: dict[str, Any]) -> None:
    with body_file({**pairs, "settings": {"method": method}}) as body:
        post(f"{url}/calibrate", body)


def _rate(url: str, body: Path) -> float:
    return wrk(url, body, 16, 1)["rate"]


def tracking_predict() -> Iterator[Row]:
    """One value on 16 connections."""
    with service() as server, body_file({"predictions": [2.5]}) as body:
        urls = [f"{server.url}/v1/calibrators/{method}" for method in _METHODS]
        for url, method in zip(urls, _METHODS, strict=True):
            _calibrate(url, method, _pairs(1))
        rates = interleave(9, *(partial(_rate, f"{url}/predict", body) for url in urls))
    yield Row("Tracking, predict one value", "`isotonic`", "a second", *rates, least=0.85)


def tracking_learn() -> Iterator[Row]:
    """One request with `wait=true`, to a calibrator that has just got as many pairs."""
    names = itertools.count()

    def learn(server_url: str, method: str, pairs: dict[str, Any], body: Path) -> float:
        url = f"{server_url}/v1/calibrators/model-{next(names)}"
        _calibrate(url, method, pairs)
        return timed(partial(post, f"{url}/observations?wait=true", body))()

    for n_groups, shape in [(1, "one group"), (3500, "3,500 groups")]:
        pairs = _pairs(n_groups)
        with service() as server, body_file(pairs) as body:
            times = interleave(3, *(partial(learn, server.url, method, pairs, body) for method in _METHODS))
        yield Row(f"Tracking, 100,000 outcomes in {shape}", "`isotonic`", "ms", *times, most=3)
