"""Online conformal p-values from counts.

A row is ranked among its peers: the earlier rows of its group and stratum. With ties broken by independent
uniforms, the p-values of exchangeable rows are independent and exactly uniform (Vovk, Gammerman and
Shafer, Algorithmic Learning in a Random World). Buckets only make more ties, so counts are all it takes.
"""

import numpy as np

from .rows import Floats, Ints
from .scores import GROUP, Score

# Only the first groups are split by stratum. This keeps the counts small, and peers many, with many groups.
_SPLIT_GROUPS = 4


def locate(score: Score, pairs: Floats) -> tuple[Ints, Ints]:
    """Each pair's line (its set of peers) and column (its bucket) in the array of counts."""
    strata, buckets = score.place(pairs)
    codes = pairs[:, GROUP].astype(np.int64)
    first_line = np.minimum(codes + 1, _SPLIT_GROUPS + 1) * len(score.lines)
    return first_line + np.where(codes < _SPLIT_GROUPS, strata, codes - _SPLIT_GROUPS), buckets


def add_counts(counts: Ints, peers: Ints, buckets: Ints) -> Ints:
    """`counts` with these rows counted too, grown to fit."""
    result = _grown(counts, peers)
    np.add.at(result, (peers, buckets), 1)
    return result


def p_values(counts: Ints, peers: Ints, buckets: Ints, uniforms: Floats) -> Floats:
    """Each row's randomised rank in [0, 1] among its counted peers, its peers before it here, and itself.

    A high outcome gets a high value.

    >>> p_values(np.array([[2, 1]]), np.array([0, 0]), np.array([1, 0]), np.array([0.5, 0.5]))
    array([0.75, 0.3 ])
    """
    order = np.argsort(peers, kind="stable")
    peers, buckets, index = peers[order], buckets[order], np.arange(len(order))
    # earlier[i, b] counts the sorted rows before row i whose bucket is below b.
    earlier = np.zeros((len(order) + 1, counts.shape[1] + 1), dtype=np.int32)
    np.cumsum(buckets[:, None] < np.arange(earlier.shape[1]), axis=0, out=earlier[1:])
    first_peer = np.searchsorted(peers, peers)
    present, line = np.unique(peers, return_inverse=True)
    counted = np.zeros((len(present), earlier.shape[1]), dtype=np.int64)
    np.cumsum(_grown(counts, peers)[present], axis=1, out=counted[:, 1:])
    below, up_to, total = (
        counted[line, bucket] + earlier[index, bucket] - earlier[first_peer, bucket]
        for bucket in (buckets, buckets + 1, -1)
    )
    result = np.empty(len(order))
    result[order] = (below + uniforms[order] * (up_to - below + 1)) / (total + 1)
    return result


def tie_breakers(seed: int, first: int, count: int) -> Floats:
    """The seed's uniforms from number `first` on, so that a row's own does not depend on its batch."""
    bits = np.random.PCG64(seed).advance(first).random_raw(count)
    return (bits >> np.uint64(11)) * 2.0**-53


def _grown(counts: Ints, peers: Ints) -> Ints:
    result = np.zeros((max(len(counts), int(peers.max(initial=-1)) + 1), counts.shape[1]), dtype=np.int64)
    result[: len(counts)] = counts
    return result
