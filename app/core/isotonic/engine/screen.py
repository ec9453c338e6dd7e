"""Chebyshev's inequality settles far stretches without a look at their rows."""

from fractions import Fraction

import numpy as np

from ...numerics.arrays import Floats, Ints, range_sums
from ..ladder import SCALES
from .batch import Batch
from .pieces import Pieces
from .runs import Runs

_SLACK = 1e-11
_UNDERFLOW = 1e-290


class Screen:
    """Bounds how many of a run's rows score at least as much as the new row, at the largest query scale."""

    def __init__(self, batch: Batch, pieces: Pieces, share: Fraction, largest_rung: int | None) -> None:
        self._moments: list[Floats] = []
        if batch.rungs is None or largest_rung is None:
            return
        # A few tiny scales would swamp the sums. Such rows are simply counted as scoring more.
        groups = np.split(batch.rungs, batch.offsets[1:-1])
        floors = [np.partition(rungs, k := int(share * len(rungs)))[k] - 64 for rungs in groups]
        tiny = batch.rungs < np.repeat(floors, batch.sizes)
        weight = np.where(tiny, 0.0, SCALES[largest_rung] / SCALES[batch.rungs])
        weighted = weight * (batch.outcomes - np.repeat(pieces.centre, batch.sizes))
        for a, b in ((tiny, 1.0), (weight, weight), (weight, weighted), (weighted, weighted)):
            self._moments.append(np.append(np.add.reduceat(a * b, pieces.edges[:-1]), 0.0))

    def rivals(self, runs: Runs, squares: Floats, run: Ints, distance: Floats) -> Floats:
        """The bound for stretches whose calibrated value is at least `distance` from their run's mean.

        The new row scores `size * distance` or more, and the rows' scores have a Euclidean norm of at
        most `spread + distance * sqrt(weight)`. Where there is no bound, the result is inf or NaN.
        """
        tiny, weight, total = np.zeros(len(runs.size)), runs.size.astype(np.float64), runs.total
        if self._moments:
            edges = runs.cover.first, runs.cover.end
            tiny, weight, total, squares = (range_sums(moment, *edges) for moment in self._moments)
        gross = squares + runs.mean**2 * weight
        spread = np.sqrt(gross * (1 + _SLACK) - 2 * runs.mean * total + _UNDERFLOW)
        distance = np.maximum(distance * (1 - _SLACK) - _SLACK * np.abs(runs.mean[run]), 0.0)
        norm = spread[run] / distance + np.sqrt(weight)[run]
        return tiny[run] + (norm / runs.size[run]) ** 2 * (1 + _SLACK)
