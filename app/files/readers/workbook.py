"""Excel workbooks (xlsx), read by calamine."""

import io
from collections.abc import Iterator
from dataclasses import replace

from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from ...errors import RefusalError
from .. import refusals
from ..grid import Grid, Row, collect, is_blank
from ..refusals import listed, shown
from ..request import Request, fold
from ..values.header import Header, find_header, no_header
from .workbook_size import checked_copy


def read_workbook(data: bytes, request: Request) -> Grid:
    """The grid of the sheet asked for, or of the one sheet that has the columns."""
    try:
        with CalamineWorkbook.from_filelike(io.BytesIO(checked_copy(data, request))) as book:
            return _read(book, request)
    except (RefusalError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # A panic in calamine's Rust is not an Exception.
        raise refusals.damaged("xlsx") from error


def _read(book: CalamineWorkbook, request: Request) -> Grid:
    complete: list[str] = []
    best: tuple[str, Header, Iterator[Row]] | None = None
    for name in _candidates(book, request.options.sheet):
        rows = _rows(book, name)
        if header := find_header(rows, request):
            if request.recognises(header.names):
                complete.append(name)
            if best is None or header.rank > best[1].rank:
                best = name, header, rows
    if len(complete) > 1:
        raise refusals.ambiguous(
            f"{len(complete)} sheets have the columns: {listed(complete)}. Choose one with sheet."
        )
    if best is None:
        raise no_header(request)
    name, header, rest = best
    suffix = f" of sheet {shown(name)}"
    header.check_nothing_above(request, "row", suffix)
    body = (row for part in (header.below, rest) for row in part if not is_blank(row[1]))
    return replace(collect(body, header.names, request, "row", suffix), point_is_usual=False)


def _candidates(book: CalamineWorkbook, wanted: str | None) -> list[str]:
    sheets = [sheet for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    names = [sheet.name for sheet in sheets]
    if len(names) > 1000:
        raise refusals.too_large("The workbook has more than 1,000 sheets", "Save the one sheet by itself.")
    if wanted is None:
        return [sheet.name for sheet in sheets if sheet.visible == SheetVisibleEnum.Visible]
    found = [wanted] if wanted in names else [name for name in names if fold(name) == fold(wanted)]
    if not found:
        raise refusals.unreadable(f"There is no sheet {shown(wanted)}. Set sheet to one of {listed(names)}.")
    return found


def _rows(book: CalamineWorkbook, name: str) -> Iterator[Row]:
    sheet = book.get_sheet_by_name(name)
    if sheet.start is not None:
        yield from enumerate(sheet.iter_rows(), start=1)
