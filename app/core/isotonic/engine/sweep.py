"""Sweep the candidate outcome upwards, and list the stretches over which the segment stays the same."""

from dataclasses import dataclass

import numpy as np

from ...numerics.arrays import Bools, Floats, Ints, offsets_of
from .blocks import Blocks
from .horizon import Horizon
from .hulls import Hulls

_MOST_EVENTS = 500_000


@dataclass(frozen=True)
class Stretches:
    """Each cell's stretches in ascending order; `cell` counts from the first cell swept.

    Over a stretch the segment is the new row and the rows `[start, stop)`. It begins where the
    calibrated value reaches the mean of a block, which then joins (a right block) or drops out just
    after (a left one). A cell's first stretch has no such block: its `mean` is -inf. `mean`, `total`,
    `count` and `drops` have one more item, so `[1:]` gives the block that ends each stretch.
    """

    cell: Ints
    start: Ints
    stop: Ints
    mean: Floats
    total: Floats
    count: Ints
    drops: Bools


def sweep(hulls: Hulls, horizon: Horizon, cells: Ints) -> Stretches | None:
    """The stretches within the horizon, or None if several cells have too many to hold.

    The first and last stretch of a cell have no end.
    """
    low, high = horizon.segments(cells, -1), horizon.segments(cells, 1)
    most = _MOST_EVENTS if len(cells) > 1 else np.inf
    dropped = _walk(hulls.left, high.left, high.start - low.start, most)
    joined = dropped and _walk(hulls.right, low.right, high.stop - low.stop, most)
    if not dropped or not joined:
        return None

    blocks, is_left, rank = hulls.ranked
    bits = len(rank).bit_length()
    events = np.concatenate([joined[0], dropped[0]]) << bits
    events |= rank[np.concatenate([joined[1], dropped[1] + len(hulls.right.mean)])]
    events.sort()
    owner, block = events >> bits, events & ((1 << bits) - 1)
    counts = np.bincount(owner, minlength=len(cells)) + 1
    firsts, slots = offsets_of(counts), np.arange(len(owner)) + owner + 1
    size = int(firsts[-1]) + 1
    means, totals = np.full(size, -np.inf), np.zeros(size)
    rows, is_drop = np.zeros(size, dtype=np.int64), np.zeros(size, dtype=bool)
    means[slots], totals[slots] = blocks.mean[block], blocks.total[block]
    rows[slots], is_drop[slots] = blocks.count[block], is_left[block]

    def moved(edge: Ints, steps: Ints) -> Ints:
        passed = np.cumsum(steps[:-1])
        return passed + np.repeat(edge - passed[firsts[:-1]], counts)

    start, stop = moved(low.start, rows * is_drop), moved(low.stop, rows * ~is_drop)
    return Stretches(np.repeat(np.arange(len(cells)), counts), start, stop, means, totals, rows, is_drop)


def _walk(blocks: Blocks, block: Ints, rows: Ints, most: float) -> tuple[Ints, Ints] | None:
    """From each cell's `block` outwards, the blocks that hold the next `rows` rows: (cell, block)."""
    cell = np.arange(len(block))
    cells, passed, count = [cell[:0]], [block[:0]], 0
    while len(going := np.flatnonzero(rows > 0)):
        cell, block, rows = cell[going], block[going], rows[going]
        cells.append(cell)
        passed.append(block)
        if (count := count + len(cell)) > most:
            return None
        block, rows = blocks.outer[block], rows - blocks.count[block]
    return np.concatenate(cells), np.concatenate(passed)
