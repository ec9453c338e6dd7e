"""The isotonic blocks on both sides of a cell, and the segment for a given outcome."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ...numerics.arrays import Bools, Floats, Ints
from .bins import NONE, Chain, Layout
from .blocks import Blocks, pool
from .pieces import Pieces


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
        chains, self._inner = (layout.left_bins, layout.right_bins), (layout.left, layout.right)
        if not isotonic:
            no_bins = Chain(*(np.zeros(0, dtype=np.int64) for _ in range(5)))
            none = np.full_like(layout.left, NONE)
            chains, self._inner = (no_bins, no_bins), (none, none)
        self.left, self.right = pool(chains[0], pieces, sign=1), pool(chains[1], pieces, sign=-1)
        self._sides = _Side(self.left, chains[0].rows), _Side(self.right, chains[1].rows)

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
        pooled = (self._total[cells] + outcome).astype(np.complex128)
        pooled.imag = stop - start + 1
        inner_left, inner_right = (inner[cells] + 1 for inner in self._inner)
        left, right, (lefts, rights) = inner_left.copy(), inner_right.copy(), self._sides
        last_left, last_right = np.empty_like(left), np.empty_like(right)
        values, active = np.empty(len(cells)), np.arange(len(cells))
        while len(active):
            moves = lefts.mean.take(left, mode="clip") >= (value := pooled.real / pooled.imag)
            lefts.absorb(left, moves, pooled)
            takes_right = rights.mean.take(right, mode="clip") <= pooled.real / pooled.imag
            rights.absorb(right, takes_right, pooled)
            moves |= takes_right
            if 2 * np.count_nonzero(moves) <= len(active):
                last_left[active], last_right[active], values[active] = left, right, value
                moving = moves.nonzero()[0]
                active, pooled, left, right = active[moving], pooled.take(moving), left[moving], right[moving]
        start -= lefts.rows[inner_left] - lefts.rows[last_left]
        stop += rights.rows[inner_right] - rights.rows[last_right]
        return Segments(start, stop, last_left - 1, last_right - 1, values)


class _Side:
    """One side's blocks as `settle` reads them: counted from 1, with `NONE` at 0, where it adds nothing.

    A block's total and count are the two parts of one complex number, so that one lookup gets both.
    """

    def __init__(self, blocks: Blocks, rows: Ints) -> None:
        self.mean, self.rows = np.append(np.nan, blocks.mean[:-1]), np.append(0, rows)
        self._sums = np.zeros(len(self.mean), dtype=np.complex128)
        self._sums.real[1:], self._sums.imag[1:] = blocks.total[:-1], blocks.count[:-1]
        self._step = np.append(0, blocks.outer[:-1] - np.arange(len(rows)))

    def absorb(self, block: Ints, where: Bools, pooled: NDArray[np.complex128]) -> None:
        """Add these blocks to `pooled` and move on to the next ones, with no branch to mispredict."""
        taken = block * where
        pooled += self._sums.take(taken, mode="clip")
        block += self._step.take(taken, mode="clip")
