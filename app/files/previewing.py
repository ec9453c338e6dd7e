"""A first look at a file, for people who have yet to say which column is which."""

import sys
from dataclasses import dataclass
from pathlib import Path

from . import needs
from .options import ReadOptions
from .request import Request


@dataclass(frozen=True)
class Preview:
    """The top of a file's table. All its text is the user's own, to be shown as text."""

    header: list[str]
    rows: list[list[str]]
    """The first rows, with a cell for each header. A row that does not line up with it has empty ones."""
    row_count: int
    """The rows of the whole table, bad ones included."""
    headers: dict[str, str]
    """The header that each role would take, by its name and the options alone: {"prediction": "y_pred"}."""
    problems: dict[str, str]
    """Why a role has no column though it needs one or was given one, by role."""
    sheet: str | None
    """The sheet that is shown, of the visible `sheets` of a workbook."""
    sheets: list[str]
    notes: list[str]


def preview(
    path: Path,
    options: ReadOptions,
    *,
    max_bytes: int,
    max_rows: int = sys.maxsize,
    kind: needs.FileKind = "pairs",
    bands: bool = False,
    count: int = 10,
) -> Preview:
    """The header and the first `count` rows, with the roles that the reader of this `kind` would find.

    Unknown or rival headers, rival sheets, an unknown code page and bad values do not stop it. A file that
    cannot be split into a table, or is past a limit, raises the `RefusalError` that reading it would.
    """
    from .formats import read_grid

    wanted = needs.of(kind, options, bands=bands)
    grid = read_grid(path, Request(options, wanted, max_bytes, max_rows, every_column=True, is_preview=True))
    columns = [column.head(count).as_text().to_pylist() for column in grid.columns.values()]
    return Preview(
        header=grid.header,
        rows=[list(cells) for cells in zip(*columns, strict=True)],
        row_count=len(grid.places.numbers),
        headers={role.name: grid.name_of(role) for role in grid.matches.positions},
        problems={role.name: problem for role, problem in grid.matches.problems.items()},
        sheet=grid.sheet,
        sheets=grid.sheets,
        notes=grid.notes,
    )
