"""Choosing the reader by a file's content. Its name is never looked at."""

import re
from collections.abc import Iterable
from pathlib import Path

import pyarrow.compute as pc

from ..errors import InvalidInputError
from . import content, refusals
from .grid import Column, Grid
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
    if ID in grid.matches and ID in grid.matches.tentative and _accented(grid.columns_of(ID)):
        grid.matches.leave(ID, "The file is not UTF-8, and they go beyond ASCII. Set encoding.")
    texts = _passed_on(grid, request)
    for text in texts:
        if not content.looks_western(text) and not request.is_preview:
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


def _passed_on(grid: Grid, request: Request) -> list[str]:
    """The texts beyond ASCII that the caller will receive."""
    if request.every_column:
        return [name for name in grid.header if not name.isascii()] + _accented(grid.columns.values())
    return _accented(
        column for role in (GROUP, ID) if role in grid.matches for column in grid.columns_of(role)
    )


def _accented(columns: Iterable[Column]) -> list[str]:
    """The distinct texts beyond ASCII of each column."""
    found = []
    for column in columns:
        found += pc.unique(column.texts.filter(pc.invert(pc.string_is_ascii(column.texts)))).to_pylist()
    return found


def _place(grid: Grid, text: str) -> str:
    rows = (pc.index(column.texts, text).as_py() for column in grid.columns.values())
    return next((f"on {grid.places.where(row)}" for row in rows if row >= 0), "in the header")
