"""Sweep the candidate outcome upwards, and list the stretches over which the segment stays the same."""

from dataclasses import dataclass

import numpy as np

from app.core.arrays import Bools, Floats, Ints, offsets_of
from app.core.engine.bins import NONE
from app.core.engine.blocks import Blocks
from app.core.engine.hulls import Hulls, Segments
from app.core.engine.pieces import Pieces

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


def sweep(hulls: Hulls, pieces: Pieces, cells: Ints, needed: int, ratio: Floats) -> Stretches | None:
    """The stretches that can accept a candidate, or None if several cells have too many to hold.

    `ratio` is each group's largest query scale over its least calibration scale, at least 1. Take a
    run of at least `needed` and `9 * ratio` rows, with outcomes in a range of length R. A candidate
    more than `1.25 * ratio * R` beyond that range outscores every row. So the sweep starts and ends
    that far out, or further if a smaller run can still follow; the outer stretches have no end.
    """
    group = hulls.layout.group[cells]
    spread = pieces.greatest - pieces.least
    reach = (1.26 * ratio * np.where(spread > 0, spread, 1.0))[group]
    enough = np.maximum(float(needed), 9 * ratio)[group]
    low = _extreme(hulls, cells, (pieces.least - pieces.centre)[group], -reach, enough)
    high = _extreme(hulls, cells, (pieces.greatest - pieces.centre)[group], reach, enough)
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


def _extreme(hulls: Hulls, cells: Ints, edge: Floats, reach: Floats, enough: Floats) -> Segments:
    """The segments at `edge + reach` or, where a later one could have fewer than `enough` rows, beyond."""
    found = hulls.settle(cells, edge + reach)
    upwards, layout = bool(reach[0] > 0), hulls.layout
    open_cells = np.arange(len(cells))
    while True:
        if upwards:
            lasting, ahead = found.stop[open_cells] - layout.start[cells[open_cells]], found.right
        else:
            lasting, ahead = layout.stop[cells[open_cells]] - found.start[open_cells], found.left
        open_cells = open_cells[(lasting < enough[open_cells]) & np.isfinite(reach[open_cells])]
        if not len(open_cells):
            return found
        reach = reach.copy()
        reach[open_cells] *= np.where(ahead[open_cells] == NONE, np.inf, 16.0)
        further = hulls.settle(cells[open_cells], (edge + reach)[open_cells])
        found.start[open_cells], found.stop[open_cells] = further.start, further.stop
        found.left[open_cells], found.right[open_cells] = further.left, further.right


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
