"""The isotonic blocks on both sides of a cell, and the segment for a given outcome."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from app.core.arrays import Bools, Floats, Ints
from app.core.engine.bins import NONE, Chain, Layout
from app.core.engine.blocks import Blocks, pool
from app.core.engine.pieces import Pieces


@dataclass(frozen=True)
class Segments:
    """For some cells: the calibration rows `[start, stop)`, the next block on each side, the centred fit."""

    start: Ints
    stop: Ints
    left: Ints
    right: Ints
    value: Floats


class Hulls:
    """Both sides' blocks for every cell. With `isotonic` off there are none: a bin is its own segment."""

    def __init__(self, layout: Layout, pieces: Pieces, isotonic: bool) -> None:
        self.layout = layout
        self._total = pieces.sums(layout.start, layout.stop)
        if isotonic:
            self.left = pool(layout.left_bins, pieces, sign=1)
            self.right = pool(layout.right_bins, pieces, sign=-1)
            self._inner = layout.left, layout.right
        else:
            no_bins = Chain(*(np.zeros(0, dtype=np.int64) for _ in range(4)))
            self.left = self.right = pool(no_bins, pieces, sign=1)
            self._inner = np.full_like(layout.left, NONE), np.full_like(layout.right, NONE)

    @cached_property
    def ranked(self) -> tuple[Blocks, Bools, Ints]:
        """All blocks by ascending mean; whether each is a left one; and the rank of each, right side first.

        A right block comes before a left one of equal mean: at that outcome the segment holds both.
        """
        columns = zip(vars(self.right).values(), vars(self.left).values(), strict=True)
        both = Blocks(*map(np.concatenate, columns))
        order = np.argsort(both.mean, kind="stable")
        rank = np.empty_like(order)
        rank[order] = np.arange(len(order))
        return Blocks(*(column[order] for column in vars(both).values())), order >= len(self.right.mean), rank

    def settle(self, cells: Ints, outcome: Floats) -> Segments:
        """Pool adjacent violators around a new row with this centred outcome, for all cells at once."""
        start, stop = self.layout.start[cells], self.layout.stop[cells]
        left, right = self._inner[0][cells], self._inner[1][cells]
        found = Segments(start.copy(), stop.copy(), left.copy(), right.copy(), np.empty(len(cells)))
        total, active = self._total[cells] + outcome, np.arange(len(cells))
        while len(active):
            value = total / (stop - start + 1)
            takes_left = self.left.mean.take(left) >= value
            block = left | (takes_left - 1)  # or `NONE`, with no branch to mispredict
            total += self.left.total.take(block)
            start = start - self.left.count.take(block)
            left = left + takes_left * (self.left.outer.take(left) - left)

            takes_right = self.right.mean.take(right) <= total / (stop - start + 1)
            block = right | (takes_right - 1)
            total += self.right.total.take(block)
            stop = stop + self.right.count.take(block)
            right = right + takes_right * (self.right.outer.take(right) - right)

            moving = np.flatnonzero(takes_left | takes_right)
            if 2 * len(moving) <= len(active):
                found.start[active], found.stop[active] = start, stop
                found.left[active], found.right[active], found.value[active] = left, right, value
                active, total, start, stop = active[moving], total[moving], start[moving], stop[moving]
                left, right = left[moving], right[moving]
        return found
