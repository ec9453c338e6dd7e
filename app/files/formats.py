"""Choosing the reader by a file's content. Its name is never looked at."""

import re
from collections.abc import Iterator
from pathlib import Path

import pyarrow.compute as pc

from ..errors import InvalidInputError
from . import content, refusals
from .grid import Grid
from .readers.delimited import read_delimited
from .readers.json_tables import read_json
from .readers.parquet import read_parquet
from .readers.workbook import read_workbook
from .refusals import shown
from .request import Request
from .roles import GROUP, ID

# A comment or a code fence above JSON still makes it JSON, whose reader then points at that line.
_JSON = re.compile(rb'\s*+(?:(?://|```)[^\n]*+\s*+)?(?:\{|\[\s*+(?:[\[\]{"\d-]|null|\Z))')
_PARQUET = re.compile(rb"PAR[1E](?:[^\x20-\x7e]|\Z)")


def read_grid(path: Path, request: Request) -> Grid:
    data = content.load(path, request.max_bytes)
    if _PARQUET.match(data):
        return read_parquet(data, request)
    if data.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return read_workbook(data, request)
    data, guessed = content.decode(data, request.options.encoding)
    try:
        grid = read_json(data, request) if _JSON.match(data) else read_delimited(data, request)
    except InvalidInputError as error:
        if guessed and error.code == "missing_column":
            hint = "The file is not UTF-8: if these names look garbled, set encoding."
            raise refusals.missing_column(f"{error.detail} {hint}") from error
        raise
    if guessed:
        _check_guess(grid, request)
    return grid


def _check_guess(grid: Grid, request: Request) -> None:
    """A guessed code page matters only for text that is passed on, and that must look right."""
    texts = list(_accented(grid, request))
    for text in texts:
        if not content.looks_western(text):
            raise refusals.ambiguous(
                "The file is not UTF-8 and does not say which code page it uses: read as Windows-1252, it "
                f"has {shown(text)} {_place(grid, text)}. Set encoding (cp1250, cp1251, cp1252, gbk, "
                "shift_jis, ...), or save the file as UTF-8."
            )
    if texts:
        grid.notes.append(
            f"The file is not UTF-8, and was read as Windows-1252. If {shown(texts[0])} is misspelt, "
            "set encoding."
        )


def _accented(grid: Grid, request: Request) -> Iterator[str]:
    """The distinct texts beyond ASCII that the caller will receive."""
    positions = [position for role in (GROUP, ID) for position in grid.matches.positions.get(role, ())]
    if request.every_column:
        positions = list(grid.columns)
        yield from (name for name in grid.header if not name.isascii())
    for position in positions:
        texts = grid.columns[position].texts
        yield from pc.unique(texts.filter(pc.invert(pc.string_is_ascii(texts)))).to_pylist()


def _place(grid: Grid, text: str) -> str:
    rows = (pc.index(column.texts, text).as_py() for column in grid.columns.values())
    return next((f"on {grid.places.where(row)}" for row in rows if row >= 0), "in the header")
