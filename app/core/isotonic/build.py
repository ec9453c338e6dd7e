"""Build a table from sorted pairs: the pooled cells, and each group's own."""

from collections.abc import Collection
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from itertools import pairwise

import numpy as np

from ..budget import Budget
from ..interval_types import IntervalType, tail_share
from ..numerics.arrays import Bools, Floats, Ints, offsets_of
from ..numerics.ranks import bin_size, pairs_needed
from ..results import Flag
from ..settings import Settings
from .cells import Cells
from .engine.batch import Batch
from .engine.solve import solve
from .sorted_pairs import SortedPairs
from .table import StepTable

_PAIRS_FOR_TWO_THREADS = 200_000


def build_table(
    pairs: SortedPairs,
    settings: Settings,
    alpha: float,
    kind: IntervalType,
    rungs: tuple[int, ...] | None,
    budget: Budget,
    previous: StepTable | None = None,
    changed: Collection[str] = (),
) -> StepTable:
    """The table at `alpha`. Groups not in `changed` keep their cells from a like `previous` table."""
    depth = 1 if rungs is None else len(rungs)
    table = StepTable(settings, alpha, kind, Cells.concatenate([], depth), (0, 0), None, rungs)
    if not len(pairs):
        return replace(table, groups=None if pairs.groups is None else {}, is_empty=True)
    if pairs.groups is None:
        cells, _ = _cells(pooled_batch(pairs, settings), table, budget)
        return replace(table, cells=Cells.concatenate([cells], depth), default=(0, len(cells)))

    def pooled() -> list[Cells]:
        if settings.small_groups != "pooled":
            return []
        return [_cells(pooled_batch(pairs, settings), table, budget)[0].flagged(Flag.POOLED)]

    own = partial(_own_cells, pairs, table, budget, previous, changed)
    # A refit leaves the second core to requests, and a fit with scales mostly holds the GIL.
    if len(pairs) >= _PAIRS_FOR_TWO_THREADS and previous is None and rungs is None:
        with ThreadPoolExecutor(1) as thread:
            pending = thread.submit(pooled)
            (parts, counts), default = own(), pending.result()
    else:
        default, (parts, counts) = pooled(), own()
    extent, *extents = pairwise(offsets_of(np.array([sum(map(len, default)), *counts.values()])).tolist())
    groups = dict(zip(counts, extents, strict=True))
    return replace(table, cells=Cells.concatenate(default + parts, depth), default=extent, groups=groups)


def _own_cells(
    pairs: SortedPairs, table: StepTable, budget: Budget, previous: StepTable | None, changed: Collection[str]
) -> tuple[list[Cells], dict[str, int]]:
    """The cells of the groups that get their own, and in the same order how many each group has."""
    assert pairs.groups is not None
    least = 1
    if table.settings.small_groups == "pooled":
        least = min(pairs_needed(tail_share(table.alpha, table.interval_type)), len(pairs) + 1)
    sizes = np.bincount(pairs.groups, minlength=len(pairs.labels))
    to_fit, parts, counts = sizes >= least, [], {}
    if previous is not None and previous.groups and previous.rungs == table.rungs:
        for code in np.flatnonzero(to_fit).tolist():
            if (label := pairs.labels[code]) not in changed:
                parts.append(previous.cells[slice(*previous.groups[label])])
                counts[label], to_fit[code] = len(parts[-1]), False
    if to_fit.any():
        cells, group = _cells(_group_batch(pairs, table.settings, sizes, to_fit), table, budget)
        parts.append(cells)
        labels = (pairs.labels[code] for code in np.flatnonzero(to_fit).tolist())
        counts.update(zip(labels, np.bincount(group).tolist(), strict=True))
    return parts, counts


def pooled_batch(pairs: SortedPairs, settings: Settings) -> Batch:
    """All rows as one group."""
    offsets, size = np.array([0, len(pairs)]), bin_size(settings, len(pairs))
    return Batch(pairs.predictions, pairs.outcomes, pairs.rungs, offsets, np.array([size]))


def _group_batch(pairs: SortedPairs, settings: Settings, sizes: Ints, chosen: Bools) -> Batch:
    assert pairs.groups is not None
    codes = pairs.groups.astype(np.min_scalar_type(len(sizes)))  # short integers get a radix sort
    if sizes[chosen].sum() == len(pairs):
        order = np.argsort(codes, kind="stable")
    else:
        rows = np.flatnonzero(chosen[codes])
        order = rows[np.argsort(codes[rows], kind="stable")]
    distinct, index = np.unique(sizes[chosen], return_inverse=True)
    bin_sizes = np.array([bin_size(settings, n) for n in distinct.tolist()])[index]
    rungs = None if pairs.rungs is None else pairs.rungs.take(order)
    x, y = pairs.predictions.take(order), pairs.outcomes.take(order)
    return Batch(x, y, rungs, offsets_of(sizes[chosen]), bin_sizes)


def _cells(batch: Batch, table: StepTable, budget: Budget) -> tuple[Cells, Ints]:
    rungs = None if table.rungs is None else np.array(table.rungs)
    cells, group = solve(batch, table.settings, table.alpha, table.interval_type, rungs, budget)
    if table.settings.grid_size is not None:
        cells, group = _on_grid(batch, cells, group, table.settings.grid_size)
    return cells.fenced(
        group, batch.predictions[batch.offsets[:-1]], batch.predictions[batch.offsets[1:] - 1]
    )


def _on_grid(batch: Batch, cells: Cells, group: Ints, size: int) -> tuple[Cells, Ints]:
    """The exact answers at `size` equal-frequency predictions of each group, as one-point cells."""
    edges = np.searchsorted(group, np.arange(len(batch.offsets)))
    grids: list[Floats] = []
    rows: list[Ints] = []
    for x, a, b in zip(np.split(batch.predictions, batch.offsets[1:-1]), edges[:-1], edges[1:], strict=True):
        grids.append(np.unique(x[np.rint(np.linspace(0, len(x) - 1, min(size, len(x)))).astype(np.int64)]))
        rows.append(a + np.searchsorted(cells.last[a:b], grids[-1]))
    grid, index = np.concatenate(grids), np.concatenate(rows)
    return replace(cells[index], first=grid, last=grid), group[index]
