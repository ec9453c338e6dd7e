"""Calls that an earlier release could make too, on its server and on today's. This needs git's history."""

import itertools
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

from benchmarks.speed.load import body_file, pairs_body, post, service, wrk
from benchmarks.speed.measure import Row, interleave, timed
from tests.harness.release import RELEASE, released_source

_NOISE = 0.1  # by which the medians of two equal servers can differ
_BATCH = 10_000


@contextmanager
def _both() -> Iterator[list[str]]:
    """The URL of a calibrator with 100,000 pairs on today's server, and on the release's."""
    with (
        released_source() as source,
        service() as today,
        service(checkout=source) as released,
        body_file(pairs_body(100_000)) as body,
    ):
        urls = [f"{server.url}/v1/calibrators/model" for server in (today, released)]
        for url in urls:
            post(f"{url}/calibrate", body)
        yield urls


def _rates(work: str, route: str, content: object) -> Row:
    def rate(url: str, body: Path) -> float:
        return wrk(f"{url}/{route}", body, 16, 1)["rate"]

    with _both() as urls, body_file(content) as body:
        samples = interleave(15, *(partial(rate, url, body) for url in urls))
    return Row(work, RELEASE, "a second", *samples, least=1 - _NOISE)


def _times(work: str, milliseconds: Callable[[str], float]) -> Row:
    with _both() as urls:
        samples = interleave(9, *(partial(milliseconds, url) for url in urls))
    return Row(work, RELEASE, "ms", *samples, most=1 + _NOISE)


def _send(route: str, content: object, url: str) -> float:
    with body_file(content) as body:
        return timed(partial(post, f"{url}/{route}", body))()


def beside_release() -> Iterator[Row]:
    """Each row has two new servers."""
    batch = pairs_body(_BATCH)
    rounds = itertools.count()

    def predict_and_learn(url: str) -> float:
        prefix = next(rounds)
        ids = [f"{prefix}-{row}" for row in range(_BATCH)]
        asking = _send("predict", {"predictions": batch["predictions"], "ids": ids}, url)
        return asking + _send("outcomes?wait=true", {"ids": ids, "outcomes": batch["outcomes"]}, url)

    yield _rates("Predict one value", "predict", {"predictions": [2.5]})
    yield _rates("Observe one pair", "observations", pairs_body(1))
    yield _times("Observe 10,000 pairs", partial(_send, "observations?wait=true", batch))
    yield _times("Predict 10,000 values with ids, and send their outcomes", predict_and_learn)
    yield _times("Calibrate 1,000,000 pairs", partial(_send, "calibrate", pairs_body(1_000_000)))
