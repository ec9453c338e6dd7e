"""A step table as the rows that `GET C/table` and `GET C/curve` give."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np

from ..numerics.arrays import Floats, Ints
from ..results import Plain, plain_results
from .ladder import SCALES, rungs_of

if TYPE_CHECKING:
    from .table import StepTable


def rungs_between(ready: tuple[int, ...], least: float | None, greatest: float | None) -> range:
    """The rungs from one scale to another. An end that is not given is that of the `ready` rungs."""
    low, high = (
        None if scale is None else int(rungs_of(np.array([scale]))[0]) for scale in (least, greatest)
    )
    first = low or min(ready[0], high or ready[0])
    last = high or max(ready[-1], low or 0)
    return range(first, last + 1)


def grid_of(table: "StepTable", extent: tuple[int, int]) -> tuple[Ints, Floats]:
    """The cell and the prediction of each row in a range of cells: both ends of every cell."""
    cell = np.arange(*extent)
    if table.settings.grid_size is not None:
        cell = cell[1:-1]  # the extrapolated cells are not part of the grid
    ends = np.column_stack([table.cells.first[cell], table.cells.last[cell]])
    distinct = np.column_stack([np.ones(len(cell), dtype=bool), ends[:, 0] < ends[:, 1]])
    return np.repeat(cell, 2)[distinct.ravel()], ends[distinct]


def plain_rows(table: "StepTable", rungs: Sequence[int] | None = None) -> Iterator[list[Plain]]:
    """The rows by group (pooled first), scale and prediction, a thousand or fewer at a time."""
    for label, extent in [(None, table.default), *sorted((table.groups or {}).items())]:
        cell, grid = grid_of(table, extent)
        for rung in (None,) if table.rungs is None else rungs or table.rungs:
            for first in range(0, len(grid), 1000):
                yield _rows(table, label, rung, cell[first : first + 1000], grid[first : first + 1000])


def curve_rows(table: "StepTable", label: str | None, rung: int | None, limit: int) -> list[Plain]:
    """At most `limit` evenly chosen rows of one group, or else of the pooled cells, at one rung."""
    own = None if label is None else (table.groups or {}).get(label)
    cell, grid = grid_of(table, own or table.default)
    chosen = np.linspace(0, len(grid) - 1, min(limit, len(grid))).round().astype(np.int64)
    return _rows(table, label if own else None, rung, cell[chosen], grid[chosen])


def _rows(table: "StepTable", label: str | None, rung: int | None, cell: Ints, grid: Floats) -> list[Plain]:
    keys: Plain = {} if table.groups is None else {"group": label}
    if rung is not None and table.rungs is not None:
        keys["scale"], cell = float(SCALES[rung]), cell + table.rungs.index(rung) * len(table.cells)
    results = plain_results(table.results(cell, grid))
    return [{"prediction": at, **keys, **row} for at, row in zip(grid.tolist(), results, strict=True)]
