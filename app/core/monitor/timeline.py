"""Tallies over time, fine for the latest rows and ever coarser for older ones.

Periods are runs of rows, not spans of the clock, so a burst in one second and a year's trickle are both
resolved. Where they start depends on the number of rows alone, and so not on how the rows were batched.
"""

from dataclasses import dataclass, field
from datetime import UTC, datetime

import numpy as np

from .reports import PeriodFigures
from .rows import Floats, Ints
from .tally import N_SUMS, figure_fields, revised

_FINEST = 25
_PERIODS_PER_SIZE = 8


def period_starts(n: int) -> Ints:
    """The row numbers at which periods start in a stream of `n` rows.

    For each size 25, 50, 100, ... these are its last 8 multiples below `n`. As `n` grows, a start can
    vanish but never appears among old rows, so periods only merge. A billion rows make about 100 periods.

    >>> period_starts(310).tolist()
    [0, 50, 100, 125, 150, 175, 200, 225, 250, 275, 300]
    """
    sizes = _FINEST << np.arange(max(1, (n // _FINEST).bit_length()), dtype=np.int64)[:, None]
    multiples = ((n - 1) // sizes - np.arange(_PERIODS_PER_SIZE)) * sizes
    return np.unique(np.maximum(multiples, 0))


@dataclass(frozen=True, eq=False)
class Timeline:
    """For each period, oldest first: its tally and its earliest and latest time."""

    tallies: Floats = field(default_factory=lambda: np.empty((0, N_SUMS)))
    starts: Floats = field(default_factory=lambda: np.empty(0))
    ends: Floats = field(default_factory=lambda: np.empty(0))

    @property
    def total(self) -> Floats:
        """The tally of every row."""
        total: Floats = self.tallies.sum(axis=0)
        return total

    def extend(self, tallies: Floats, times: Floats) -> "Timeline":
        """The timeline after one or more further rows, given a tally and a time for each."""
        pieces = np.concatenate([self.tallies, tallies])
        sizes = pieces[:, 0].astype(np.int64)
        cuts = np.unique(np.searchsorted(np.cumsum(sizes), period_starts(int(sizes.sum())), side="right"))
        return Timeline(
            np.add.reduceat(pieces, cuts),
            np.minimum.reduceat(np.concatenate([self.starts, times]), cuts),
            np.maximum.reduceat(np.concatenate([self.ends, times]), cuts),
        )

    def revised(self, before: Floats, after: Floats) -> "Timeline":
        """The timeline once its last rows have other tallies."""
        ends = np.cumsum(self.tallies[:, 0])
        periods = np.searchsorted(ends, self.total[0] - np.arange(len(before), 0, -1), side="right")
        tallies = revised(self.tallies, before, after, periods)
        has_rows = tallies[:, 0] > 0
        return Timeline(tallies[has_rows], self.starts[has_rows], self.ends[has_rows])

    def report(self) -> list[PeriodFigures]:
        """The figures of each period."""
        return [
            PeriodFigures(
                start=datetime.fromtimestamp(start, UTC),
                end=datetime.fromtimestamp(end, UTC),
                **figure_fields(tally),
            )
            for tally, start, end in zip(self.tallies, self.starts, self.ends, strict=True)
        ]
