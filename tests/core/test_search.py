"""The bucketed search against NumPy's."""

import numpy as np
import pytest

from app.core.numerics.search import count_up_to

EDGES = {
    "even": lambda rng, n: rng.random(n),
    "skewed": lambda rng, n: rng.lognormal(0, 8, n),
    "ulps apart": lambda rng, n: 1 + rng.integers(0, n, n) * 2.0**-52,
    "tiny": lambda rng, n: rng.random(n) * 10.0 ** rng.choice([-320, -149]),
    "vast": lambda rng, n: rng.uniform(-1e100, 1e100, n),
}


@pytest.mark.parametrize("shape", EDGES)
@pytest.mark.parametrize("n", [0, 1, 2, 3, 50, 3000])
def test_equals_searchsorted(shape, n):
    rng = np.random.default_rng(n)
    edges = np.sort(EDGES[shape](rng, n))
    beside = [edges, np.nextafter(edges, np.inf), np.nextafter(edges, -np.inf)]
    queries = np.concatenate([*beside, EDGES[shape](rng, 20_000), [-1e100, 0, 1e100]])
    np.testing.assert_array_equal(count_up_to(edges, queries), np.searchsorted(edges, queries, side="right"))
