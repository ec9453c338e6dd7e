"""CSV and its relatives.

Arrow reads a regular file, in which each line is one row as wide as the header. The `csv` module reads
any other, more slowly, because it can tell on which line each row begins.
"""

import csv
import io
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from ...errors import RefusalError
from .. import refusals
from ..grid import TEXT, Column, Grid, Row, collect, is_blank
from ..options import DELIMITERS
from ..request import Request
from ..results import Places
from ..values.header import Header, find_header, no_header

_MAX_ROW_BYTES = 1 << 21
_SHEET_ROWS = 1 << 20


def read_delimited(text: bytes, request: Request) -> Grid:
    """The grid of UTF-8 text with "\\n" line ends."""
    lines = text.count(b"\n") + (not text.endswith(b"\n"))
    if lines > 2 * request.max_rows + _SHEET_ROWS:  # Leaves room for an empty line after each row.
        raise refusals.too_many_rows(request.max_rows, f"{lines:,} lines")
    delimiter, header = _find_layout(text, request)
    header.check_nothing_above(request, "line")
    first, offset = _body_start(text, delimiter, header)
    names = _column_names(text, offset, header)
    grid = _read_regular(pa.py_buffer(text)[offset:], range(first, lines + 1), names, delimiter, request)
    grid = grid or _read_any(text, offset, first, names, delimiter, request)
    return replace(grid, delimiter=delimiter, point_is_usual=delimiter == "," or len(names) == 1)


def _rows(stream: io.BytesIO, delimiter: str, *, first: int = 1, strict: bool = True) -> Iterator[Row]:
    """Each row, with the line on which it begins."""
    number, size = first, 0

    def lines() -> Iterator[str]:
        nonlocal size
        while line := stream.readline(_MAX_ROW_BYTES + 1):
            size += len(line)
            if size > _MAX_ROW_BYTES:
                raise refusals.unreadable(
                    f"The row on line {number} is longer than {_MAX_ROW_BYTES:,} bytes. "
                    "Close its open quotation mark, or shorten it."
                )
            yield line.decode()

    csv.field_size_limit(max(csv.field_size_limit(), _MAX_ROW_BYTES))
    reader = csv.reader(lines(), delimiter=delimiter, skipinitialspace=True, strict=strict)
    try:
        for cells in reader:
            yield number, cells
            number, size = first + reader.line_num, 0
    except csv.Error as error:
        raise refusals.unreadable(
            f"A quotation mark on line {number} is not closed at the end of its field. "
            'Close it, and write a quotation mark inside a field as "".'
        ) from error


def _find_layout(text: bytes, request: Request) -> tuple[str, Header]:
    """The delimiter under which the header reads best, and that header."""
    given = request.options.delimiter
    found: dict[str, Header] = {}
    failures = []
    for name in [given] if given else ["tab", "semicolon", "pipe", "comma"]:
        try:
            if header := find_header(_rows(io.BytesIO(text), DELIMITERS[name], strict=False), request):
                found[name] = header
        except RefusalError as failure:  # The wrong delimiter can leave a quotation open.
            failures.append(failure)
    best = max(found, key=lambda name: found[name].rank, default=None)
    if failures and (best is None or not request.recognises(found[best].names)):
        raise failures[0]
    if best is None:
        raise no_header(request)
    if best == "comma" and request.recognises(found[best].names):
        _check_no_rival(found)
    return DELIMITERS[best], found[best]


def _check_no_rival(found: dict[str, Header]) -> None:
    """Commas also split "forecast, kg;actual, kg" and "1,5;2,5" evenly, into the wrong numbers."""
    for name, rival in found.items():
        widths = {len(cells) for _, cells in rival.below}
        same_line = rival.number == found["comma"].number
        if name != "comma" and same_line and len(rival.names) > 1 and widths == {len(rival.names)}:
            raise refusals.ambiguous(
                f"Both commas and {name}s split every line evenly. Set delimiter to 'comma' or '{name}'."
            )


def _body_start(text: bytes, delimiter: str, header: Header) -> tuple[int, int]:
    """The line number and the byte offset at which the header has ended."""
    stream = io.BytesIO(text)
    next(row for row in _rows(stream, delimiter, strict=False) if row[0] == header.number)
    return text.count(b"\n", 0, stream.tell()) + 1, stream.tell()


def _column_names(text: bytes, offset: int, header: Header) -> list[str]:
    """The header, widened or narrowed by the unnamed column that every row has or lacks."""
    names, rows = header.names, [cells for _, cells in header.below]
    widths = set(map(len, rows))
    if len(widths) != 1:
        return names
    width = widths.pop()
    if width < len(names):
        return names[:width] if is_blank(names[width:]) else names
    if all(is_blank(cells[len(names) :]) for cells in rows):
        return names + [""] * (width - len(names))
    has_row_names = width == len(names) + 1 and text.startswith(b'"1"', offset)  # R's write.table
    return ["", *names] if has_row_names else names


def _quotes_are_plain(body: pa.Buffer, delimiter: str) -> bool:
    """Whether each quoted field is closed at its end and on its line, so that both parsers agree."""
    whole = pa.Array.from_buffers(
        pa.large_binary(), 1, [None, pa.py_buffer(np.array([0, body.size], np.int64)), body]
    )
    field = f'(?:"(?:[^"\\n]|"")*"| *(?:[^" {delimiter}\\n][^{delimiter}\\n]*)?)'
    return bool(pc.match_substring_regex(whole, f"^{field}(?:[{delimiter}\\n]{field})*$")[0].as_py())


def _read_regular(
    body: pa.Buffer, lines: range, names: list[str], delimiter: str, request: Request
) -> Grid | None:
    """The grid, or None if the file is not regular."""
    mostly_empty = len(lines) * len(names) > body.size  # Arrow would fill each empty line with cells.
    if not lines or mostly_empty or delimiter == " " or not _quotes_are_plain(body, delimiter):
        return None
    roles = request.match(names)
    parts: dict[int, list[Column]] = {position: [] for position in request.kept(names, roles)}
    masks, count, last_row = [], 0, []
    with suppress(pa.ArrowInvalid):
        for batch in _arrow_batches(body, len(names), delimiter):
            filled = np.zeros(len(batch), np.bool_)
            for cells in batch.columns:
                if not filled.all():
                    filled |= ~Column.of_texts(cells).blank()
            masks.append(filled)
            count += int(filled.sum())
            request.check_rows(count)
            if filled.any():
                last_row = [cells[int(np.flatnonzero(filled)[-1])].as_py() for cells in batch.columns]
            for position, part in parts.items():
                part.append(Column.of_texts(batch.column(position)).filter(filled))
    if sum(map(len, masks)) != len(lines):
        return None
    places = Places(lines.start + np.flatnonzero(np.concatenate(masks)), "line")
    columns = {position: Column.join(part) for position, part in parts.items()}
    return Grid(names, roles, columns, places, last_row=last_row)


def _arrow_batches(body: pa.Buffer, width: int, delimiter: str) -> Iterator[pa.RecordBatch]:
    keys = [str(position) for position in range(width)]
    with pyarrow.csv.open_csv(
        pa.BufferReader(body),
        pyarrow.csv.ReadOptions(column_names=keys, use_threads=False),
        pyarrow.csv.ParseOptions(delimiter=delimiter, ignore_empty_lines=False),
        pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(keys, TEXT), check_utf8=False),
    ) as reader:
        yield from reader


def _read_any(
    text: bytes, offset: int, first: int, names: list[str], delimiter: str, request: Request
) -> Grid:
    stream = io.BytesIO(text)
    stream.seek(offset)
    ragged: dict[int, str] = {}
    complaints: dict[int, str] = {}  # One string for each width, however many rows have it.

    def aligned() -> Iterator[Row]:
        filled = (row for row in _rows(stream, delimiter, first=first) if not is_blank(row[1]))
        for index, (number, cells) in enumerate(filled):
            if len(cells) == len(names):
                yield number, cells
            else:
                complaint = _complaint(len(cells), len(names), delimiter)
                ragged[index] = complaints.setdefault(len(cells), complaint)
                yield number, [""] * len(names)

    return replace(collect(aligned(), names, request, "line"), ragged=ragged)


def _complaint(fields: int, width: int, delimiter: str) -> str:
    complaint = f"the row has {fields} field{'s' * (fields != 1)} and the header {width}"
    if fields > width and delimiter == ",":
        return complaint + " (a number or text with a comma in it needs quotation marks)"
    return complaint
