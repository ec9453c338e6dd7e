"""Parquet, read by Arrow in batches whose size is known before they are expanded."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from ...errors import RefusalError
from .. import refusals
from ..grid import Column, Grid
from ..refusals import shown
from ..request import Request
from ..results import Places
from .parquet_layout import read_chunks

_BATCH_ROWS = 1 << 17
_DAMAGE = (pa.ArrowException, OSError, ValueError, TypeError, LookupError, OverflowError, RecursionError)


def read_parquet(data: bytes, request: Request) -> Grid:
    try:
        return _read(data, request)
    except RefusalError:
        raise
    except _DAMAGE as error:
        raise refusals.damaged("Parquet") from error


def _read(data: bytes, request: Request) -> Grid:
    file = pq.ParquetFile(pa.BufferReader(data))
    schema, count = file.schema_arrow, file.metadata.num_rows
    header = [name.strip() for name in schema.names]
    roles = request.match(header)
    request.check_rows(count)
    for position in roles.values():
        if pa.types.is_nested(schema.types[position]):
            raise refusals.unreadable(
                f"Column {shown(header[position])} holds lists or records. Save it with one value a row."
            )
    reader = _Reader(data, file, request)
    columns = {position: reader.column(position) for position in request.kept(header, roles)}
    filled = np.ones(count, np.bool_)
    if len(columns) == len(header):  # Otherwise a row that seems empty may have other cells.
        filled = ~np.logical_and.reduce([column.blank() for column in columns.values()])
    columns = {position: column.filter(filled) for position, column in columns.items()}
    return Grid(header, roles, columns, Places(np.flatnonzero(filled) + 1, "row"))


class _Reader:
    """Reads columns while their expanded size, taken together, stays within the limit."""

    def __init__(self, data: bytes, file: Any, request: Request) -> None:
        self.data, self.file, self.request = data, file, request
        self.spent = self.unpacked = 0
        self.groups = read_chunks(data)
        request.check_bytes(sum(chunk.unpacked_size for group in self.groups for chunk in group))

    def column(self, position: int) -> Column:
        name = self.file.schema_arrow.names[position]
        if self.file.schema_arrow.names.count(name) > 1:
            raise refusals.ambiguous(f"Two columns are named {shown(name)}. Rename or remove one.")
        leaves = [leaf for leaf, path in enumerate(self.file.reader.column_paths) if path[0] == name]
        parts = [_as_column(self._expand(array)) for array in self._arrays(name, leaves)]
        column = Column.join(parts)
        if len(column.texts) != self.file.metadata.num_rows:
            raise refusals.damaged("Parquet")
        return column

    def _arrays(self, name: str, leaves: list[int]) -> Iterator[Any]:
        """Text comes as a dictionary, or else so few rows at a time that they cannot pass the limit."""
        rows, as_dictionary = _BATCH_ROWS, []
        for leaf in leaves:
            chunks, kind = [group[leaf] for group in self.groups], self.file.schema.column(leaf)
            pages = [size for chunk in chunks for size in chunk.page_sizes(self.data)]
            self.unpacked += sum(pages)
            self.request.check_bytes(self.unpacked)
            self._spend(sum(chunk.values for chunk in chunks) * max(8, kind.length or 0))
            if kind.physical_type == "BYTE_ARRAY":
                if any(chunk.is_delta_text for chunk in chunks):
                    rows = max(1, min(rows, self.request.max_bytes // max([1, *pages])))
                else:
                    as_dictionary.append(kind.path)
        file = pq.ParquetFile(
            pa.BufferReader(self.data),
            metadata=self.file.metadata,
            read_dictionary=as_dictionary,
            page_checksum_verification=True,
        )
        for batch in file.iter_batches(rows, columns=[name], use_threads=False):
            yield batch.column(name)

    def _expand(self, array: Any) -> Any:
        array.validate(full=True)
        if pa.types.is_dictionary(array.type):
            if _is_text(array.type.value_type):
                lengths = pc.binary_length(array.dictionary.cast(pa.large_binary()))
                self._spend(pc.sum(lengths.take(array.indices)).as_py() or 0)
            return array.dictionary_decode()
        if _is_text(array.type) or pa.types.is_nested(array.type):
            self._spend(array.nbytes)
        return array

    def _spend(self, size: int) -> None:
        self.spent += max(0, size)
        self.request.check_bytes(self.spent)


def _is_text(kind: Any) -> bool:
    return "string" in str(kind) or "binary" in str(kind)


def _as_column(array: Any) -> Column:
    """Integers go by way of text, which keeps every digit of a label or an id."""
    kind = array.type
    if pa.types.is_floating(kind):
        return Column.of_floats(array)
    if pa.types.is_decimal(kind) and kind.scale > 0:  # Text is rounded correctly; a direct cast is not.
        return Column.of_floats(array.cast(pa.string()))
    if pa.types.is_integer(kind) or pa.types.is_decimal(kind) or pa.types.is_boolean(kind):
        return Column.of_texts(array)
    if kind in (pa.string(), pa.large_string(), pa.string_view()):
        return Column.of_texts(array)
    if pa.types.is_duration(kind):
        counts = array.cast(pa.int64()).cast(pa.string())
        return Column.of_texts(pc.binary_join_element_wise(counts, kind.unit, " "))
    if pa.types.is_temporal(kind):
        return Column.of_texts(array)
    return Column.of_cells([_decoded(cell) for cell in array.to_pylist()])


def _decoded(cell: Any) -> Any:
    """Some writers store text as bare bytes."""
    return cell.decode(errors="backslashreplace") if isinstance(cell, bytes) else cell
