"""The Venn-Abers range and the point."""

import numpy as np

from ...budget import Budget
from ...numerics.arrays import Floats
from ...settings import Settings
from .batch import Batch
from .hulls import Hulls
from .pieces import Pieces
from .reference import references
from .runs import distinct_runs

_CELLS_AT_ONCE = 1 << 15


def points(
    batch: Batch, pieces: Pieces, hulls: Hulls, settings: Settings, budget: Budget
) -> tuple[Floats, Floats, Floats]:
    """For each cell: the point, and the lower and upper end of the Venn-Abers range."""
    group = hulls.layout.group
    least = pieces.least[group] if settings.outcome_min is None else np.full(len(group), settings.outcome_min)
    most = (
        pieces.greatest[group] if settings.outcome_max is None else np.full(len(group), settings.outcome_max)
    )
    reference = np.clip(references(batch, hulls.layout, pieces, settings.shrink_to), least, most)
    lower, point, upper = _calibrated(pieces, hulls, np.stack([least, reference, most]), budget)
    lower = np.clip(lower, least, most)
    upper = np.clip(upper, lower, most)
    if settings.point_rule == "imputed":
        return np.clip(point, lower, upper), lower, upper
    middle = (lower + upper) / 2
    point = middle + (upper - lower) / (most - least) * (reference - middle)
    return np.where(most > least, point, least), lower, upper


def _calibrated(pieces: Pieces, hulls: Hulls, outcomes: Floats, budget: Budget) -> Floats:
    """The new row's fitted value if it had these outcomes, which are shaped (any, cells)."""
    values = np.empty_like(outcomes)
    for first in range(0, outcomes.size, _CELLS_AT_ONCE):
        some = slice(first, first + _CELLS_AT_ONCE)
        outcome = outcomes.ravel()[some]
        cells = np.arange(first, first + len(outcome)) % outcomes.shape[1]
        group = hulls.layout.group[cells]
        segments = hulls.settle(cells, outcome - pieces.centre[group])
        runs, run = distinct_runs(pieces, group, segments.start, segments.stop, budget)
        mean, size = pieces.means(runs.cover, runs.total, runs.centre)[run], runs.size[run]
        values.ravel()[some] = np.where(size > 0, mean + (outcome - mean) / (size + 1), outcome) + 0.0
    return values
