"""`np.searchsorted` for many queries, without its mispredicted branches."""

import numpy as np

from .arrays import Floats, Ints

_BUCKETS_PER_EDGE = 4  # tuned: most buckets then hold one edge or none
_MANY_QUERIES = 2000  # tuned: fewer do not repay making the buckets
_LEAST_RANGE = 1e-150  # keeps `density` times any query, which is at most 1e100, finite
_QUERIES_AT_ONCE = 1 << 14  # keeps the working arrays in the cache


def count_up_to(edges: Floats, queries: Floats) -> Ints:
    """For each query, how many of the sorted, finite `edges` are at most it.

    Edges and queries are put in equal buckets by the same rising function, so only the edges in a
    query's own bucket are in doubt. All queries then bisect those together.

    >>> count_up_to(np.array([1.0, 2.0]), np.array([0.0, 1.0, 5.0]))
    array([0, 1, 2])
    """
    size = _BUCKETS_PER_EDGE * len(edges)
    if len(queries) < max(size // 2, _MANY_QUERIES) or len(edges) < 2 or edges[-1] - edges[0] < _LEAST_RANGE:
        return np.searchsorted(edges, queries, side="right")
    least = edges[0]
    density = size / (edges[-1] - edges[0])

    def bucket(values: Floats) -> Ints:
        place: Floats = (values - least) * density
        return place.clip(0, size, out=place).astype(np.int64)

    counts = np.bincount(bucket(edges), minlength=size + 1)
    before = np.cumsum(counts) - counts
    bits = int(counts.max()).bit_length()
    padded = np.append(edges, np.full(1 << bits, np.inf))
    found = np.empty(len(queries), dtype=np.int64)
    for first in range(0, len(queries), _QUERIES_AT_ONCE):
        some = queries[first : first + _QUERIES_AT_ONCE]
        passed = found[first : first + _QUERIES_AT_ONCE]
        passed[:] = before.take(bucket(some))
        for bit in reversed(range(bits)):
            passed += (padded[(1 << bit) - 1 :].take(passed) <= some) * (1 << bit)
    return found


def count_up_to_within(edges: Floats, start: Ints, stop: Ints, queries: Floats) -> Ints:
    """For each query, how many of its own sorted `edges[start:stop]` are at most it.

    All arrays but `edges` are indexed by query. The queries bisect their slices in step.

    >>> edges = np.array([1.0, 2.0, 0.0, 9.0])
    >>> count_up_to_within(edges, np.array([0, 2, 2]), np.array([2, 4, 2]), np.array([5.0, 5.0, 5.0]))
    array([2, 1, 0])
    """
    counts = np.empty(len(queries), dtype=np.int64)
    for first in range(0, len(queries), _QUERIES_AT_ONCE):
        some = slice(first, first + _QUERIES_AT_ONCE)
        last_passed = start[some] - 1
        final = np.maximum(stop[some] - 1, last_passed)
        for bit in reversed(range(int((final - last_passed).max()).bit_length())):
            probe = np.minimum(last_passed + (1 << bit), final)
            last_passed += (probe - last_passed) * (edges.take(probe, mode="clip") <= queries[some])
        counts[some] = last_passed + 1 - start[some]
    return counts
