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
        self._total = pieces.sums(pieces.cover(layout.start, layout.stop))
        if isotonic:
            self.left = pool(layout.left_bins, pieces, sign=1)
            self.right = pool(layout.right_bins, pieces, sign=-1)
            self._inner = layout.left, layout.right
        else:
            no_bins = Chain(*(np.zeros(0, dtype=np.int64) for _ in range(4)))
            self.left = self.right = pool(no_bins, pieces, sign=1)
            self._inner = np.full_like(layout.left, NONE), np.full_like(layout.right, NONE)
        # From each block to the next one out; from `NONE`, nowhere.
        self._steps = [
            np.append(b.outer[:-1] - np.arange(len(b.outer) - 1), 0) for b in (self.left, self.right)
        ]

    @cached_property
    def ranked(self) -> tuple[Blocks, Bools, Ints]:
        """All blocks by ascending mean; whether each is a left one; and the rank of each, right side first.

        A right block comes before a left one of equal mean: at that outcome the segment holds both.
        """
        columns = zip(vars(self.right).values(), vars(self.left).values(), strict=True)
        both = Blocks(*map(np.concatenate, columns))
        # Only the merge has to be stable, and leaving out the NaN of `NONE` lets NumPy take its fast sort.
        right, left = (np.argsort(side.mean[:-1]) for side in (self.right, self.left))
        order = np.concatenate([right, left + len(self.right.mean)])
        order = order[np.argsort(both.mean[order], kind="stable")]
        rank = np.zeros(len(both.mean), dtype=np.int64)
        rank[order] = np.arange(len(order))
        return Blocks(*(column[order] for column in vars(both).values())), order >= len(self.right.mean), rank

    def settle(self, cells: Ints, outcome: Floats) -> Segments:
        """Pool adjacent violators around a new row with this centred outcome, for all cells at once."""
        start, stop = self.layout.start[cells], self.layout.stop[cells]
        left, right = self._inner[0][cells], self._inner[1][cells]
        found = Segments(start.copy(), stop, left.copy(), right.copy(), np.empty(len(cells)))
        total, size, active = self._total[cells] + outcome, stop - start + 1, np.arange(len(cells))
        left_step, right_step = self._steps
        while len(active):
            takes_left = self.left.mean.take(left) >= (value := total / size)
            block = left | (takes_left - 1)  # or `NONE`, which adds nothing; there is no branch to mispredict
            total += self.left.total.take(block)
            size += (rows := self.left.count.take(block))
            start -= rows
            left += left_step.take(block)

            takes_right = self.right.mean.take(right) <= total / size
            block = right | (takes_right - 1)
            total += self.right.total.take(block)
            size += self.right.count.take(block)
            right += right_step.take(block)

            takes_left |= takes_right
            if 2 * np.count_nonzero(takes_left) <= len(active):
                found.start[active], found.stop[active] = start, start + size - 1
                found.left[active], found.right[active], found.value[active] = left, right, value
                moving = takes_left.nonzero()[0]
                active, total, size = active[moving], total[moving], size[moving]
                start, left, right = start[moving], left[moving], right[moving]
        return found
