"""The limits hold for what a file expands to."""

import gzip
import json
import struct

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from app.files.readers.parquet_layout import read_chunks
from tests.files.helpers import RECORDS, as_csv, as_parquet, as_xlsx, raw_xlsx, read, refusal

LIMIT = 1 << 20
NUMBERS = "<c><v>1</v></c><c><v>2</v></c>"


def too_large(content):
    assert len(content) < LIMIT / 4
    return refusal("file_too_large", content, max_bytes=LIMIT)


def test_the_byte_limit_is_exact():
    text = b"pred,y\n" + b"1,2\n" * 100
    for content in (text, gzip.compress(text)):
        assert len(read(content, max_bytes=len(text)).outcomes) == 100
        assert f"{len(text) - 1}" in refusal("file_too_large", content, max_bytes=len(text) - 1)


@pytest.mark.parametrize(
    "content", [as_csv() + "\n", as_csv() + " \n", as_xlsx(), as_parquet(), json.dumps(RECORDS)], ids=range(5)
)
def test_the_row_limit_is_exact(content):
    assert len(read(content, max_rows=5).outcomes) == 5
    assert "limit is 4 rows" in refusal("too_many_observations", content, max_rows=4)


def test_endless_empty_lines_columns_and_values():
    refusal("too_many_observations", "pred,y\n" + "\n" * 2_000_000, max_rows=10)
    assert "columns" in refusal("file_too_large", "pred,y" + ",a" * 20_000 + "\n")
    refusal("file_too_large", '{"a": [' + "[]," * 2_000_000 + "[]]}")


def test_xlsx_that_unpacks_past_the_limit():
    too_large(raw_xlsx(f"<row>{NUMBERS}</row>" * 50_000))


def test_xlsx_that_understates_its_size():
    content = bytearray(raw_xlsx(f"<row>{NUMBERS}</row>" * 50_000))
    entry = content.rindex(b"xl/worksheets/sheet1.xml") - 46  # In the central directory.
    struct.pack_into("<I", content, entry + 24, 1000)
    refusal("unreadable_file", bytes(content), max_bytes=LIMIT)


@pytest.mark.parametrize(
    "rows",
    [
        '<row r="1048576"><c r="XFD1048576"><v>1</v></c></row>',
        "<row><x:c xmlns:x='x' s='0' r = 'xfd1048576'><x:v>1</x:v></x:c></row>",
        '<row r="1000000">' + "<c/>" * 9000 + "<c><v>1</v></c></row>",
    ],
    ids=range(3),
)
def test_xlsx_with_a_far_away_cell(rows):
    assert "stray cell" in too_large(raw_xlsx(rows))


def test_far_away_formatting_costs_nothing():
    rows = f'<row>{NUMBERS}</row><row r="1048576"><c r="XFD1048576" s="0"/></row>'
    assert read(raw_xlsx(rows), max_bytes=LIMIT, ignore_group=True).outcomes.tolist() == [2]


def test_xlsx_that_repeats_a_long_string():
    strings = f"<sst><si><t>a</t></si><si><t>{'x' * 30_000}</t></si></sst>"
    row = f'<row>{NUMBERS}<c t="s"><v>%d</v></c></row>'
    assert read(raw_xlsx(row % 0 * 100, strings), max_bytes=LIMIT).groups == ["a"] * 100
    too_large(raw_xlsx(row % 1 * 100, strings))


def test_xlsx_that_declares_strings_or_entities():
    too_large(raw_xlsx("", '<sst uniqueCount="99999999999"></sst>'))
    refusal("unreadable_file", raw_xlsx("", '<!DOCTYPE sst [<!ENTITY a "b">]><sst></sst>'))


def test_parquet_runs():
    too_large(as_parquet({"pred": np.zeros(500_000), "y": np.zeros(500_000)}))


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"use_dictionary": False},
        {"use_dictionary": False, "column_encoding": {"group": "DELTA_BYTE_ARRAY"}},
    ],
)
def test_parquet_that_repeats_a_long_string(options):
    columns = {"pred": [1] * 500, "y": [1] * 500, "group": ["x" * 20_000] * 500}
    too_large(as_parquet(columns, compression="zstd", **options))


def test_parquet_that_repeats_a_wide_value():
    labels = pa.array([b"x" * 20_000] * 500, pa.binary(20_000))
    too_large(as_parquet({"pred": [1] * 500, "y": [1] * 500, "group": labels}, compression="zstd"))


def test_parquet_whose_footer_understates_its_pages():
    columns = {"pred": [1], "y": [1], "group": ["x" * 2_000_000]}
    content = as_parquet(columns, compression="zstd", use_dictionary=False)
    chunk = pq.read_metadata(pa.BufferReader(content)).row_group(0).column(2)
    assert list(read_chunks(content)[0][2].page_sizes(content)) == [pytest.approx(2_000_000, abs=20)]
    size = 2 * chunk.total_uncompressed_size
    stated = bytes([size & 127 | 128, size >> 7 & 127 | 128, size >> 14 & 127 | 128, size >> 21])
    forged = content.replace(stated, b"\x82\x80\x80\x00")
    assert pq.read_metadata(pa.BufferReader(forged)).row_group(0).column(2).total_uncompressed_size == 1
    too_large(forged)
