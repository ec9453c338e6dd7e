"""The drift score: how far an outcome lies from what is usual at its prediction, as a bucket number.

The score is fitted once, on pairs that are then never ranked, and never changes. Any such score gives
valid p-values, so a poor fit can cost power but cannot cause a false alarm. The fit uses medians and
quantiles alone: it ignores outliers, units and offsets, and leaves an atom such as zero an exact tie.
"""

from dataclasses import dataclass

import numpy as np

from .rows import Floats, Ints

# The columns of an array of pairs, which has shape (n, 4).
PREDICTION, OUTCOME, SCALE, GROUP = range(4)

_MOST_STRATA = 8
_PAIRS_PER_STRATUM = 40
_LEVELS = np.concatenate([[0, 0.01, 0.025], np.linspace(0.05, 0.95, 19), [0.975, 0.99, 1]])
_HUGE = 1e300


@dataclass(frozen=True, eq=False)
class Score:
    """A line and a spread for each stratum of predictions, and buckets for the standardised residual."""

    cuts: Floats  # a stratum holds the predictions from one cut up to, but not including, the next
    lines: Floats  # for each stratum: a central prediction, the line's height there, its slope, the spread
    edges: Floats  # a bucket holds the residuals from one edge up to, but not including, the next

    @classmethod
    def fit(cls, pairs: Floats) -> "Score":
        """The score that suits these pairs, of which there is at least one."""
        pairs = pairs[np.argsort(pairs[:, PREDICTION], kind="stable")]
        predictions = pairs[:, PREDICTION]
        count = min(_MOST_STRATA, max(1, len(pairs) // _PAIRS_PER_STRATUM))
        cuts = np.unique(predictions[np.arange(count) * len(pairs) // count])[1:]
        lines = np.array([_fit_line(part) for part in np.split(pairs, np.searchsorted(predictions, cuts))])
        spreads = lines[:, 3]
        spreads[spreads == 0] = spreads.max() or 1.0
        strata = np.searchsorted(cuts, predictions, side="right")
        return cls(cuts, lines, _bucket_edges(_residuals(pairs, lines[strata])))

    def place(self, pairs: Floats) -> tuple[Ints, Ints]:
        """Each pair's stratum and bucket."""
        strata = np.searchsorted(self.cuts, pairs[:, PREDICTION], side="right")
        return strata, np.searchsorted(self.edges, _residuals(pairs, self.lines[strata]), side="right")


def _fit_line(pairs: Floats) -> Floats:
    """Theil's line through pairs sorted by prediction (the median slope between halves), and its spread."""
    x, y, half = pairs[:, PREDICTION], pairs[:, OUTCOME], len(pairs) // 2
    run, rise = x[len(x) - half :] - x[:half], y[len(y) - half :] - y[:half]
    with np.errstate(over="ignore", under="ignore"):
        slopes = np.clip(rise[run > 0] / run[run > 0], -1e200, 1e200)
    slope = np.median(slopes) if len(slopes) else 0.0
    line = np.array([x[half], np.median(y - slope * (x - x[half])), slope, 1.0])
    distances = np.sort(np.abs(_residuals(pairs, line)))
    line[3] = distances[len(distances) * 9 // 10] or distances[-1]
    return line


def _residuals(pairs: Floats, lines: Floats) -> Floats:
    centre, height, slope, spread = lines.T
    with np.errstate(over="ignore", under="ignore"):
        distance = pairs[:, OUTCOME] - height - slope * (pairs[:, PREDICTION] - centre)
        residuals: Floats = np.clip(distance / pairs[:, SCALE] / spread, -_HUGE, _HUGE)
    return residuals


def _bucket_edges(residuals: Floats) -> Floats:
    """Quantiles, a bucket of its own for each frequent value, and buckets beyond all that was seen."""
    quantiles = np.quantile(residuals, _LEVELS, method="nearest")
    values, repeats = np.unique(quantiles, return_counts=True)
    just_above = np.nextafter(np.append(values[repeats > 1], values[-1]), np.inf)
    beyond = np.outer([1.5, 2.5], values[[0, -1]]).ravel()
    return np.unique(np.concatenate([values, just_above, beyond]))
