"""Isotonic blocks of the bins on each side of a cell, and the segment for a given outcome."""

from dataclasses import dataclass

import numpy as np

from app.core.arrays import Floats, Ints
from app.core.engine.bins import NONE, Chain, Layout
from app.core.engine.pieces import Pieces


@dataclass(frozen=True)
class Blocks:
    """For each bin of a chain, the innermost isotonic block of that bin and all those beyond it.

    `outer` is the bin whose block comes next. The last item stands for `NONE`: its mean is NaN, so
    no comparison takes it into a segment.
    """

    total: Floats
    count: Ints
    mean: Floats
    outer: Ints


@dataclass(frozen=True)
class Segments:
    """For some cells: the segment's calibration rows `[start, stop)` and the next block on each side."""

    start: Ints
    stop: Ints
    left: Ints
    right: Ints


class Hulls:
    """Both sides' blocks for every cell. With `isotonic` off there are none: a bin is its own segment."""

    def __init__(self, layout: Layout, pieces: Pieces, isotonic: bool) -> None:
        self.layout = layout
        self._total = pieces.sums(layout.start, layout.stop)
        if isotonic:
            self.left = _blocks(layout.left_bins, pieces, sign=1)
            self.right = _blocks(layout.right_bins, pieces, sign=-1)
            self._inner = layout.left, layout.right
        else:
            no_bins = Chain(*(np.zeros(0, dtype=np.int64) for _ in range(3)))
            self.left = self.right = _blocks(no_bins, pieces, sign=1)
            self._inner = np.full_like(layout.left, NONE), np.full_like(layout.right, NONE)

    def settle(self, cells: Ints, outcome: Floats) -> Segments:
        """Pool adjacent violators around a new row with this centred outcome, for all cells at once."""
        start, stop = self.layout.start[cells], self.layout.stop[cells]
        left, right = self._inner[0][cells], self._inner[1][cells]
        found = Segments(start.copy(), stop.copy(), left.copy(), right.copy())
        total, active = self._total[cells] + outcome, np.arange(len(cells))
        while len(active):
            value = total / (stop - start + 1)
            takes_left = self.left.mean.take(left) >= value
            block = np.where(takes_left, left, NONE)
            total += self.left.total.take(block)
            start = start - self.left.count.take(block)
            left = np.where(takes_left, self.left.outer.take(left), left)

            takes_right = self.right.mean.take(right) <= total / (stop - start + 1)
            block = np.where(takes_right, right, NONE)
            total += self.right.total.take(block)
            stop = stop + self.right.count.take(block)
            right = np.where(takes_right, self.right.outer.take(right), right)

            moving = np.flatnonzero(takes_left | takes_right)
            if 2 * len(moving) <= len(active):
                found.start[active], found.stop[active] = start, stop
                found.left[active], found.right[active] = left, right
                active, total, start, stop = active[moving], total[moving], start[moving], stop[moving]
                left, right = left[moving], right[moving]
        return found


def _blocks(bins: Chain, pieces: Pieces, sign: int) -> Blocks:
    """Pool each bin with the blocks beyond it. The right side (`sign` -1) is the left one mirrored."""
    sums = pieces.sums(bins.start, bins.stop)
    total = [*(sign * sums).tolist(), 0.0]
    count = [*(bins.stop - bins.start).tolist(), 0]
    mean = [*(sign * pieces.means(bins.start, bins.stop, sums)).tolist(), float("nan")]
    outer = [*bins.outer.tolist(), NONE]
    for i in range(len(sums))[::sign]:
        level, beyond = mean[i], outer[i]
        if mean[beyond] >= level:
            pooled, rows = total[i], count[i]
            while (other := mean[beyond]) >= level:
                pooled += total[beyond]
                rows += count[beyond]
                if other != level:  # equal means stay equal to the last bit
                    level = pooled / rows
                beyond = outer[beyond]
            total[i], count[i], mean[i], outer[i] = pooled, rows, level, beyond
    return Blocks(
        sign * np.array(total),
        np.array(count, dtype=np.int64),
        sign * np.array(mean),
        np.array(outer, dtype=np.int64),
    )
