"""The two ways to read a file. They load the readers on first use."""

import sys
from itertools import compress
from pathlib import Path
from typing import TYPE_CHECKING

from .options import ReadOptions
from .request import Request
from .results import FilePairs, FileRows

if TYPE_CHECKING:
    from .grid import Grid
    from .parsing import Parsed


def read_pairs(path: Path, options: ReadOptions, *, max_bytes: int, max_rows: int) -> FilePairs:
    """The predictions and outcomes of a file, with its groups and scales if it has them.

    `max_bytes` holds for the file and for what it expands to. `max_rows` counts bad rows but not empty
    ones. Whatever is wrong with the file, the error is a `RefusalError`.
    """
    _, parsed = _read(path, Request(options, max_bytes, max_rows))
    return FilePairs(
        predictions=parsed.numbers["prediction"],
        outcomes=parsed.numbers["outcome"],
        groups=parsed.labels.get("group"),
        scales=parsed.numbers.get("scale"),
        columns=parsed.columns,
        skipped_rows=parsed.skipped_rows,
        notes=parsed.notes,
        places=parsed.places,
    )


def read_rows(
    path: Path,
    options: ReadOptions,
    *,
    need_outcome: bool,
    id_column: str | None = None,
    max_bytes: int = 1 << 31,
    max_rows: int = sys.maxsize,
) -> FileRows:
    """Every cell of a file as text, beside the values that `read_pairs` would give.

    Without `need_outcome`, an outcome column is text like any other, and `outcomes` is None. Ids are read
    only from a column that is named.
    """
    request = Request(options, max_bytes, max_rows, need_outcome, id_column or None, every_column=True)
    grid, parsed = _read(path, request)
    cells = zip(*(column.as_text().to_pylist() for column in grid.columns.values()), strict=True)
    return FileRows(
        predictions=parsed.numbers["prediction"],
        outcomes=parsed.numbers.get("outcome"),
        groups=parsed.labels.get("group"),
        scales=parsed.numbers.get("scale"),
        ids=parsed.labels.get("id"),
        columns=parsed.columns,
        skipped_rows=parsed.skipped_rows,
        notes=parsed.notes,
        places=parsed.places,
        header=grid.header,
        rows=list(compress(cells, parsed.good)),
        delimiter=_output_delimiter(grid, parsed.decimal),
        decimal=parsed.decimal if grid.delimiter else ".",
    )


def _output_delimiter(grid: "Grid", decimal: str) -> str:
    """The file's own, where it has one that a spreadsheet will split on."""
    if grid.delimiter is None or grid.delimiter == " ":
        return ","
    if len(grid.header) == 1:
        return ";" if decimal == "," else ","
    return grid.delimiter


def _read(path: Path, request: Request) -> "tuple[Grid, Parsed]":
    from .formats import read_grid
    from .parsing import parse

    grid = read_grid(path, request)
    return grid, parse(grid, request.options)
