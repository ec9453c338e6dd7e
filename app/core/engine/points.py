"""The Venn-Abers range and the point."""

import numpy as np

from app.core.arrays import Floats
from app.core.engine.batch import Batch, Budget
from app.core.engine.hulls import Hulls
from app.core.engine.pieces import Pieces
from app.core.engine.reference import references
from app.core.engine.runs import distinct_runs
from app.core.settings import Settings

_CELLS_AT_ONCE = 1 << 14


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
    lower = np.clip(_calibrated(pieces, hulls, least, budget), least, most)
    upper = np.clip(_calibrated(pieces, hulls, most, budget), lower, most)
    if settings.point_rule == "imputed":
        return np.clip(_calibrated(pieces, hulls, reference, budget), lower, upper), lower, upper
    middle = (lower + upper) / 2
    point = middle + (upper - lower) / (most - least) * (reference - middle)
    return np.where(most > least, point, least), lower, upper


def _calibrated(pieces: Pieces, hulls: Hulls, outcome: Floats, budget: Budget) -> Floats:
    """The new row's fitted value in each cell, if it had this outcome."""
    parts = []
    for first in range(0, len(outcome), _CELLS_AT_ONCE):
        cells = np.arange(first, min(first + _CELLS_AT_ONCE, len(outcome)))
        group = hulls.layout.group[cells]
        segments = hulls.settle(cells, outcome[cells] - pieces.centre[group])
        runs, run = distinct_runs(pieces, group, segments.start, segments.stop, budget)
        mean, size = pieces.means(runs.start, runs.stop, runs.total, runs.centre)[run], runs.size[run]
        parts.append(np.where(size > 0, mean + (outcome[cells] - mean) / (size + 1), outcome[cells]))
    values: Floats = np.concatenate(parts)
    return values + 0.0
