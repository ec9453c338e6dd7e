"""The reference outcome that the point is shrunk towards."""

import numpy as np

from ...numerics.arrays import Floats, Ints, range_sums
from .batch import Batch
from .bins import Layout
from .pieces import Pieces

_BINS = 5


def references(batch: Batch, layout: Layout, pieces: Pieces, shrink_to: str) -> Floats:
    """Each cell's reference, not yet cut to the range of outcomes."""
    start, stop = batch.offsets[:-1], batch.offsets[1:]
    if shrink_to == "mean":
        whole = pieces.cover(start, stop)
        return pieces.means(whole, pieces.sums(whole), pieces.centre)[layout.group]
    curve = _binned if shrink_to == "binned" else _linear
    cells = np.searchsorted(layout.group, np.arange(len(batch.offsets))).tolist()
    parts = []
    for group, (a, b) in enumerate(zip(start.tolist(), stop.tolist(), strict=True)):
        x, y, own = batch.predictions[a:b], batch.outcomes[a:b], slice(cells[group], cells[group + 1])
        if (x[1:] == x[:-1]).any():
            y = y[np.lexsort((y, x))]  # the same sums whatever order ties arrived in
        parts.append(curve(x, y, _mean_predictions(x, layout.start[own] - a, layout.stop[own] - a)))
    return np.concatenate(parts)


def _mean_predictions(x: Floats, start: Ints, stop: Ints) -> Floats:
    """The mean calibration prediction of each bin. A bin that has none takes its two neighbours."""
    empty = stop == start
    start, stop = np.maximum(start - empty, 0), np.minimum(stop + empty, len(x))
    means: Floats = range_sums(np.append(x, 0.0), start, stop) / (stop - start)
    return means.clip(x[start], x[stop - 1])


def _binned(x: Floats, y: Floats, at: Floats) -> Floats:
    """The mean outcome of the equal-frequency bin that holds `at`. Ties stay together."""
    tops = np.unique(x[-(-np.arange(1, _BINS + 1) * len(x) // _BINS) - 1])
    stop = np.searchsorted(x, tops, side="right")
    start = np.append(0, stop[:-1])
    means: Floats = np.add.reduceat(y, start) / (stop - start)
    return means[np.searchsorted(tops, at)]


def _linear(x: Floats, y: Floats, at: Floats) -> Floats:
    """The least-squares line or, for outcomes that are all 0 or 1, Platt's sigmoid."""
    if x[0] == x[-1] or y.min() == y.max():
        return np.full(len(at), y.mean())
    middle, span = x.mean(), x[-1] - x[0]
    x, at = (x - middle) / span, (at - middle) / span
    if ((y == 0) | (y == 1)).all():
        return _platt(x / x.std(), y, at / x.std())
    level, shift = y.mean(), x.mean()
    line: Floats = level + (at - shift) * ((x - shift) * (y - level)).sum() / ((x - shift) ** 2).sum()
    return line


def _platt(x: Floats, y: Floats, at: Floats) -> Floats:
    """Logistic regression on Platt's smoothed targets, which stays finite when the classes separate."""
    from sklearn.linear_model import LogisticRegression  # a second to import, for one setting

    ones = y.sum()
    target = np.where(y == 1, (ones + 1) / (ones + 2), 1 / (len(y) - ones + 2))
    model = LogisticRegression(C=np.inf, solver="newton-cholesky", tol=1e-10)
    model.fit(np.tile(x, 2)[:, None], np.repeat([1, 0], len(x)), np.concatenate([target, 1 - target]))
    return np.asarray(model.predict_proba(at[:, None])[:, 1], dtype=np.float64)
