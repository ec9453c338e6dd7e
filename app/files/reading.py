"""The two ways to read a file. They load the readers on first use."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .options import ReadOptions
from .request import Need, Request
from .results import FilePairs, FileRows
from .roles import GROUP, ID, OUTCOME, PREDICTION, SCALE

if TYPE_CHECKING:
    from .grid import Grid
    from .parsing import Parsed

_INPUTS = {PREDICTION: Need.ESSENTIAL, GROUP: Need.IF_PRESENT, SCALE: Need.IF_PRESENT}


def read_pairs(path: Path, options: ReadOptions, *, max_bytes: int, max_rows: int) -> FilePairs:
    """The predictions and outcomes of a file, with its groups and scales if it has them.

    `max_bytes` holds for the file and for what it expands to. `max_rows` counts bad rows but not empty
    ones. Whatever is wrong with the file, the error is a `RefusalError`.
    """
    needs = {**_INPUTS, OUTCOME: Need.ESSENTIAL}
    grid, parsed = _read(path, Request(options, needs, max_bytes, max_rows))
    return FilePairs(**_fields(grid, parsed))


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
    needs = {**_INPUTS, ID: Need.IF_NAMED}
    if need_outcome:
        needs[OUTCOME] = Need.ESSENTIAL
    request = Request(options, needs, max_bytes, max_rows, id_column or None, every_column=True)
    grid, parsed = _read(path, request)
    return FileRows(
        **_fields(grid, parsed),
        header=grid.header,
        delimiter=_output_delimiter(grid, parsed.decimal),
        decimal=parsed.decimal if grid.delimiter else ".",
        _columns=[column.filter(parsed.good) for column in grid.columns.values()],
    )


def _fields(grid: "Grid", parsed: "Parsed") -> dict[str, Any]:
    """The fields of `FileValues`."""
    return {
        "values": {role.field: values for role, values in parsed.values.items()},
        "headers": {role.name: grid.name_of(role) for role in parsed.values},
        "skipped_rows": len(parsed.good) - len(parsed.places.numbers),
        "notes": parsed.notes,
        "places": parsed.places,
    }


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
    return grid, parse(grid, request)
