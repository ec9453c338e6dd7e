"""Ids, timestamps, corrections and erasure among 1,000,000 pairs, over HTTP and on SQLite."""

import itertools
import sqlite3
from collections.abc import Iterator
from contextlib import closing
from functools import partial
from typing import Any

import numpy as np

from benchmarks.speed.load import KEY, body_file, pairs_body, post, service
from benchmarks.speed.measure import Row, interleave, timed

MILLION = 1_000_000
_ROUNDS = 5
_EDITED = 1000
_JANUARY_2024 = 1_704_067_200


def _records_body(as_text: bool) -> dict[str, Any]:
    """A pair every 7 seconds. Text is `order-123` and ISO 8601; otherwise both are JSON integers."""
    seconds = _JANUARY_2024 + 7 * np.arange(MILLION)
    if not as_text:
        return {**pairs_body(MILLION), "ids": list(range(MILLION)), "timestamps": seconds.tolist()}
    times = np.datetime_as_string(seconds.astype("datetime64[s]"), timezone="UTC").tolist()
    return {**pairs_body(MILLION), "ids": [f"order-{row}" for row in range(MILLION)], "timestamps": times}


def _bytes_a_pair(body: dict[str, Any]) -> float:
    with service() as server, body_file(body) as path:
        post(f"{server.url}/v1/calibrators/model/calibrate", path)
        with closing(sqlite3.connect(server.database.removeprefix("sqlite:///"))) as database:
            (size,) = database.execute(
                "SELECT page_count * page_size FROM pragma_page_count, pragma_page_size"
            ).fetchone()
    return float(size / MILLION)


def calibrate_records() -> Iterator[Row]:
    """A calibrate with ids and timestamps beside one without, in time and on disk."""
    bodies = [_records_body(as_text=False), _records_body(as_text=True), pairs_body(MILLION)]
    with (
        service() as server,
        body_file(bodies[0]) as numbers,
        body_file(bodies[1]) as texts,
        body_file(bodies[2]) as bare,
    ):
        url = f"{server.url}/v1/calibrators/model/calibrate"
        *times, plain = interleave(
            _ROUNDS, *(timed(partial(post, url, path)) for path in (numbers, texts, bare))
        )
    *sizes, plain_size = map(_bytes_a_pair, bodies)
    kinds = ("integer ids and epoch seconds", "text ids and ISO 8601 times")
    for kind, samples, size in zip(kinds, times, sizes, strict=True):
        yield Row(f"Calibrate 1,000,000 pairs with {kind}", "with neither", "ms", samples, plain, most=3)
        yield Row(f"A pair on disk with {kind}", "with neither", "bytes", [size], [plain_size])


def edit_records() -> Iterator[Row]:
    """1,000 scattered pairs, until the new table is served. The file holds only this calibrator."""
    body = _records_body(as_text=True)
    shuffled = iter(np.random.default_rng(0).permutation(body["ids"]).tolist())
    with service() as server, body_file(body) as records:
        url = f"{server.url}/v1/calibrators/model"

        def edit(route: str, **more: Any) -> float:
            with body_file({"ids": list(itertools.islice(shuffled, _EDITED)), **more}) as path:
                return timed(partial(post, f"{url}/{route}", path))()

        def calibrate() -> float:
            server.client(KEY).delete(url)  # or the file would keep the pairs of every round
            return timed(partial(post, f"{url}/calibrate", records))()

        correct = partial(edit, "corrections?wait=true", outcomes=[1.0] * _EDITED)
        whole, corrections, erasures = interleave(_ROUNDS, calibrate, correct, partial(edit, "erase"))
    yield Row("Correct 1,000 of 1,000,000 pairs", "a calibrate of them", "ms", corrections, whole, most=1)
    yield Row("Erase 1,000 of 1,000,000 pairs", "a calibrate of them", "ms", erasures, whole, most=1)
