"""Outcomes on a declared bound, such as the zeros of a count, are read as "this or beyond".

Such a pair gets a position at or beyond that of the bound, drawn from the normal's tail by a hash. That keeps
the positions about normal, so that a pile of zeros does not pull in the far end of the interval. Whenever the
drawn position is accepted, the interval cut to the bounds holds the bound, so coverage can only gain.
"""

import numpy as np

from ..numerics.arrays import Floats
from .curves import Place

# The normal distribution function, to be joined by lines. It is written out to be the same everywhere.
_SCORES = np.array([-4.0, -3.0, -2.5, -2.0, -1.75, -1.5, -1.25, -1.0, -0.5, 0.0, 0.5, 1.0, 1.5, 2.0, 4.0])
_LEVELS = np.array(
    [0, 0.001, 0.006, 0.023, 0.04, 0.067, 0.106, 0.159, 0.309, 0.5, 0.691, 0.841, 0.933, 0.977, 1]
)


def censored(positions: Floats, outcomes: Floats, depths: Floats, bounds: tuple[float, float]) -> Floats:
    """The positions, with those of outcomes on a bound drawn anew. `depths` are in [0, 1)."""
    drawn = positions.copy()
    for bound, sign in zip(bounds, (1.0, -1.0), strict=True):
        rows = np.flatnonzero(outcomes == bound)
        if len(rows):
            drawn[rows] = sign * _at_most(sign * positions[rows], depths[rows])
    return drawn


def _at_most(positions: Floats, depths: Floats) -> Floats:
    levels = Place.of(_SCORES, positions).on(_LEVELS) * (1 - depths)
    return np.minimum(Place.of(_LEVELS, levels).on(_SCORES), positions)
