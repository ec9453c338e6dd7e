"""Tables and results as plain data: what the service sends, and reading it back."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from ..errors import InvalidInputError
from .isotonic.cells import FLAG_NAMES, Cells, Flag
from .isotonic.ladder import SCALES, rungs_of
from .numerics.arrays import Floats, Ints, offsets_of
from .settings import Settings
from .table import Results, Table

Plain = dict[str, Any]


def plain_results(results: Results) -> list[Plain]:
    """Each result as the API writes it, with None for an end that has no bound."""
    ends = (results.venn_abers_lower, results.venn_abers_upper, results.lower, results.upper)
    columns = ([end if math.isfinite(end) else None for end in column.tolist()] for column in ends)
    return [
        {
            "point": point,
            "venn_abers": {"lower": least, "upper": most},
            "interval": {"lower": lower, "upper": upper},
            "flags": FLAG_NAMES[flags],
        }
        for point, flags, least, most, lower, upper in zip(
            results.point.tolist(), results.flags.tolist(), *columns, strict=True
        )
    ]


def grid_of(table: Table, extent: tuple[int, int]) -> tuple[Ints, Floats]:
    """The cell and the prediction of each row in a range of cells: both ends of every cell."""
    cell = np.arange(*extent)
    if table.settings.grid_size is not None:
        cell = cell[1:-1]  # the extrapolated cells are not part of the grid
    ends = np.column_stack([table.cells.first[cell], table.cells.last[cell]])
    distinct = np.column_stack([np.ones(len(cell), dtype=bool), ends[:, 0] < ends[:, 1]])
    return np.repeat(cell, 2)[distinct.ravel()], ends[distinct]


def rows_per_scale(table: Table) -> int:
    """The number of rows that the table has at one scale, or in all without scales."""
    if table.settings.grid_size is not None:
        return int(np.count_nonzero(~table.cells.flags[0] & np.uint8(Flag.EXTRAPOLATED)))
    return len(table.cells) + int(np.count_nonzero(table.cells.first < table.cells.last))


def plain_rows(table: Table, rungs: Sequence[int] | None = None) -> Iterator[list[Plain]]:
    """The rows by group (pooled first), scale and prediction, a thousand or fewer at a time."""
    for label, extent in [(None, table.default), *sorted((table.groups or {}).items())]:
        cell, grid = grid_of(table, extent)
        for rung in (None,) if table.rungs is None else rungs or table.rungs:
            for first in range(0, len(grid), 1000):
                yield _rows(table, label, rung, cell[first : first + 1000], grid[first : first + 1000])


def curve_rows(table: Table, label: str | None, rung: int | None, limit: int) -> list[Plain]:
    """At most `limit` evenly chosen rows of one group, or else of the pooled cells, at one rung."""
    own = None if label is None else (table.groups or {}).get(label)
    cell, grid = grid_of(table, own or table.default)
    chosen = np.linspace(0, len(grid) - 1, min(limit, len(grid))).round().astype(np.int64)
    return _rows(table, label if own else None, rung, cell[chosen], grid[chosen])


def _rows(table: Table, label: str | None, rung: int | None, cell: Ints, grid: Floats) -> list[Plain]:
    keys: Plain = {} if table.groups is None else {"group": label}
    if rung is not None and table.rungs is not None:
        keys["scale"], cell = float(SCALES[rung]), cell + table.rungs.index(rung) * len(table.cells)
    results = plain_results(table.results(cell, grid))
    return [{"prediction": at, **keys, **row} for at, row in zip(grid.tolist(), results, strict=True)]


def load_table(reply: Mapping[str, Any]) -> Table:
    """A table from the parsed reply of `GET /v1/calibrators/{name}/table`.

    Its `predict` gives exactly what the service gives for that version.
    """
    try:
        return _load(reply)
    except (KeyError, TypeError, ValueError) as error:
        raise InvalidInputError(
            "invalid_table",
            f"This is not the reply of GET /v1/calibrators/{{name}}/table ({type(error).__name__}: "
            f"{str(error)[:100]}). Pass the whole parsed JSON.",
        ) from error


def _load(reply: Mapping[str, Any]) -> Table:
    known = {name: value for name, value in reply["settings"].items() if name in Settings.model_fields}
    settings = Settings.model_validate(known)
    sheets: dict[str | None, dict[float, list[Plain]]] = defaultdict(lambda: defaultdict(list))
    for row in reply["rows"]:
        sheets[row.get("group")][row.get("scale") or 1.0].append(row)
    scales = sorted({scale for sheet in sheets.values() for scale in sheet}) or [1.0]
    parts = [_read_cells([sheet[scale] for scale in scales], settings) for sheet in sheets.values()]
    edges = offsets_of(np.array([len(part) for part in parts], dtype=np.int64)).tolist()
    extents = {label: (edges[i], edges[i + 1]) for i, label in enumerate(sheets)}
    return Table(
        settings,
        reply["alpha"],
        reply["interval_type"],
        Cells.concatenate(parts, len(scales)),
        extents.get(None, (0, 0)),
        {label: extent for label, extent in extents.items() if label is not None}
        if reply["has_groups"]
        else None,
        tuple(rungs_of(np.array(scales)).tolist()) if reply["has_scales"] else None,
        is_empty=not parts,
    )


def _read_cells(layers: list[list[Plain]], settings: Settings) -> Cells:
    def ends(field: str, side: str) -> Floats:
        missing = -np.inf if side == "lower" else np.inf
        values = np.array([[row[field][side] for row in rows] for rows in layers], dtype=np.float64)
        return np.where(np.isnan(values), missing, values)

    bits = {str(flag.name).lower(): int(flag) for flag in Flag}
    grid = np.array([row["prediction"] for row in layers[0]], dtype=np.float64)
    cells = Cells(
        grid,
        grid,
        np.array([row["point"] for row in layers[0]], dtype=np.float64),
        ends("venn_abers", "lower")[0],
        ends("venn_abers", "upper")[0],
        ends("interval", "lower"),
        ends("interval", "upper"),
        np.array(
            [[sum(bits.get(name, 0) for name in row["flags"]) for row in rows] for rows in layers], np.uint8
        ),
    )
    if settings.grid_size is None:
        return cells
    return cells.fenced(np.zeros(len(grid), dtype=np.int64), grid[:1], grid[-1:])[0]
