"""One data set, and ways to save it that owe nothing to the readers."""

import csv
import io
import json
import tempfile
import zipfile
from pathlib import Path

import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from app.errors import RefusalError
from app.files import ReadOptions, preview, read_observations, read_outcomes, read_pairs, read_rows

HEADER = ["prediction", "outcome", "group", "scale"]
ROWS = [
    [0.1 + 0.2, 1234567.25, "007", 0.5],
    [-1234.5, -2.0, "NA", 1.234],
    [1e-7, 1234.0, "Zürich", 1000.0],
    [1 / 3, 0.0, 'a, "b"; c', 2.0],
    [1e100, 5e-324, "NA", 1e-100],
]
COLUMNS = {name: [row[index] for row in ROWS] for index, name in enumerate(HEADER)}
RECORDS = [dict(zip(HEADER, row, strict=True)) for row in ROWS]


def _from_file(reader, content, options, **arguments):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "upload")
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return reader(path, ReadOptions(**options), **arguments)


def read(content, *, max_bytes=1 << 24, max_rows=1_000_000, bands=False, **options):
    return _from_file(read_pairs, content, options, max_bytes=max_bytes, max_rows=max_rows, bands=bands)


def observations_of(content, **options):
    return _from_file(read_observations, content, options, max_bytes=1 << 24, max_rows=1_000_000)


def outcomes_of(content, **options):
    return _from_file(read_outcomes, content, options, max_bytes=1 << 24, max_rows=1_000_000)


def preview_of(content, *, kind="pairs", **options):
    return _from_file(preview, content, options, max_bytes=1 << 24, kind=kind, count=2)


def rows_of(content, *, need_outcome=False, id_column=None, **options):
    return _from_file(read_rows, content, options, need_outcome=need_outcome, id_column=id_column)


def refusal(code, content, *, reader=read, **options):
    """The detail of the refusal, which must have this code."""
    with pytest.raises(RefusalError) as caught:
        reader(content, **options)
    assert caught.value.code == code, caught.value.detail
    assert len(caught.value.detail.encode()) < 1024
    return caught.value.detail


def as_csv(table=(HEADER, *ROWS), number=repr, **dialect):
    stream = io.StringIO()
    cells = ([number(cell) if isinstance(cell, float) else cell for cell in row] for row in table)
    csv.writer(stream, **{"lineterminator": "\n", **dialect}).writerows(cells)
    return stream.getvalue()


def as_xlsx(table=(HEADER, *ROWS), *, sheets=None, edit=None):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in (sheets or {"data": table}).items():
        sheet = book.create_sheet(name)
        for number, row in enumerate(rows, start=1):
            for column, value in enumerate(row, start=1):
                cell = sheet.cell(number, column, value)
                if isinstance(value, float):  # openpyxl keeps 16 digits; Excel keeps all 17.
                    cell.value, cell.data_type = repr(value), "n"
    if edit:
        edit(book)
    stream = io.BytesIO()
    book.save(stream)
    return stream.getvalue()


def as_zip(members):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return stream.getvalue()


def raw_xlsx(rows, strings="<sst></sst>", base=None):
    """A workbook with a header, then these rows of sheet XML."""
    with zipfile.ZipFile(io.BytesIO(base or as_xlsx([]))) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    header = "".join(f'<c t="inlineStr"><is><t>{name}</t></is></c>' for name in HEADER[:3])
    members["xl/worksheets/sheet1.xml"] = (
        f"<worksheet><sheetData><row>{header}</row>{rows}</sheetData></worksheet>"
    )
    members["xl/sharedStrings.xml"] = strings
    link = (
        '<Relationship Id="strings" Target="sharedStrings.xml" '
        'Type="http://schemas.openxmlformats.org/officeDocument/2006/relationships/sharedStrings"/>'
    )
    links = members["xl/_rels/workbook.xml.rels"].decode()
    members["xl/_rels/workbook.xml.rels"] = links.replace("</Relationships>", link + "</Relationships>")
    return as_zip(members)


def in_every_format(table):
    """The table as CSV, xlsx, JSON records, JSON columns and Parquet."""
    columns = {name: cells for name, *cells in zip(*table, strict=True)}
    records = [dict(zip(table[0], row, strict=True)) for row in table[1:]]
    return [as_csv(table), as_xlsx(table), json.dumps(records), json.dumps(columns), as_parquet(columns)]


def as_parquet(columns=COLUMNS, **options):
    stream = io.BytesIO()
    pq.write_table(pa.table(columns), stream, **options)
    return stream.getvalue()
