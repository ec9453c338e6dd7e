"""The unpacked size of each Parquet page.

Arrow allocates what a page's own header declares, whatever the file's footer says, and offers no way to
read those headers. They are structs in Thrift's compact protocol, of which this reads just enough.
"""

from collections.abc import Iterator
from typing import Any

_TRUE, _FALSE, _I16, _I32, _I64, _BINARY, _STRUCT = 1, 2, 4, 5, 6, 8, 12
_UNPACKED_SIZE, _PACKED_SIZE = 2, 3


def page_sizes(data: bytes, chunk: Any) -> Iterator[int]:
    """The sizes for one column chunk. Raises ValueError or LookupError if its pages are malformed."""
    position = chunk.data_page_offset
    if chunk.has_dictionary_page and 0 < chunk.dictionary_page_offset < position:
        position = chunk.dictionary_page_offset
    end = position + chunk.total_compressed_size
    while chunk.num_values and position < end:
        fields, position = _struct(data, position)
        if min(fields[_UNPACKED_SIZE], fields[_PACKED_SIZE]) < 0:
            raise ValueError("negative page size")
        yield fields[_UNPACKED_SIZE]
        position += fields[_PACKED_SIZE]


def _struct(data: bytes, position: int) -> tuple[dict[int, int], int]:
    """A struct's integer fields by id, and the position after it."""
    fields, field = {}, 0
    while tag := data[position]:
        kind, position = tag & 0x0F, position + 1
        if tag >> 4:
            field += tag >> 4
        else:
            field, position = _signed(data, position)
        if kind in (_I16, _I32, _I64):
            fields[field], position = _signed(data, position)
        elif kind == _BINARY:
            length, position = _unsigned(data, position)
            position += length
        elif kind == _STRUCT:
            _, position = _struct(data, position)
        elif kind not in (_TRUE, _FALSE):
            raise ValueError("unexpected type in a page header")
    return fields, position + 1


def _signed(data: bytes, position: int) -> tuple[int, int]:
    value, position = _unsigned(data, position)
    return (value >> 1) ^ -(value & 1), position


def _unsigned(data: bytes, position: int) -> tuple[int, int]:
    value = 0
    for index, byte in enumerate(data[position : position + 10]):
        value |= (byte & 0x7F) << (7 * index)
        if byte < 0x80:
            return value, position + index + 1
    raise ValueError("unterminated integer")
