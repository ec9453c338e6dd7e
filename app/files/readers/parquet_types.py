"""From the types of Parquet's columns to cells."""

import json
import re
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from .. import refusals
from ..grid import SHEET_EXACT_BELOW, TEXT, Column
from ..refusals import shown

_PERIOD = "pandas.period"
_FREQUENCY = re.compile(r"[0-9]*([A-Za-z]+)(?:-([A-Z]{3}))?")
# pandas counts these periods from 1970 as NumPy does. It renamed several in version 2.2.
_NUMPY_UNITS = {
    "Y": "Y",
    "A": "Y",
    "M": "M",
    "D": "D",
    "h": "h",
    "H": "h",
    "min": "m",
    "T": "m",
    "s": "s",
    "S": "s",
    "ms": "ms",
    "L": "ms",
    "us": "us",
    "U": "us",
    "ns": "ns",
    "N": "ns",
}
# pandas' week 0 ends on one of the seven days from Sunday 28 December 1969.
_WEEK_ENDS = ("SUN", "MON", "TUE", "WED", "THU", "FRI", "SAT")
_FIRST_WEEK_END = np.datetime64("1969-12-28")


def as_column(array: Any, field: Any) -> Column:
    """Integers go by way of text, which keeps every digit of a label or an id."""
    kind = array.type
    if frequency := _period_frequency(field):
        return Column.of_texts(_periods(getattr(array, "storage", array), frequency, field.name))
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


def in_utc(array: Any) -> Any:
    """Times without their zone. They are stored in UTC, and spelling them in a zone is slow."""
    return array.cast(pa.timestamp(array.type.unit)) if pa.types.is_timestamp(array.type) else array


def exact_below(kind: Any) -> float:
    """The size from which a narrow float no longer has every whole number."""
    if pa.types.is_float16(kind):
        return 2.0**11
    return 2.0**24 if pa.types.is_float32(kind) else SHEET_EXACT_BELOW


def _decoded(cell: Any) -> Any:
    """Some writers store text as bare bytes."""
    return cell.decode(errors="backslashreplace") if isinstance(cell, bytes) else cell


def _period_frequency(field: Any) -> str | None:
    """Arrow knows the type only in a process where pandas has registered it. Elsewhere it is metadata."""
    metadata = field.metadata or {}
    if getattr(field.type, "extension_name", None) == _PERIOD:
        return str(field.type.freq)
    if metadata.get(b"ARROW:extension:name") == _PERIOD.encode():
        return str(json.loads(metadata[b"ARROW:extension:metadata"])["freq"])
    return None


def _periods(ordinals: Any, frequency: str, name: str) -> Any:
    """Each period as pandas writes it to CSV, so that both formats give the same labels."""
    encoded = pc.dictionary_encode(ordinals)
    texts = [_period_text(ordinal, frequency, name) for ordinal in encoded.dictionary.to_pylist()]
    return pa.array(texts, TEXT).take(encoded.indices)


def _period_text(ordinal: int, frequency: str, name: str) -> str:
    parts = _FREQUENCY.fullmatch(frequency)
    unit = parts[1] if parts else ""
    if unit in _NUMPY_UNITS:
        text = str(np.array(ordinal).astype(f"datetime64[{_NUMPY_UNITS[unit]}]")).replace("T", " ")
        return f"{text}:00" if _NUMPY_UNITS[unit] == "h" else text
    if unit == "Q":
        return f"{1970 + ordinal // 4}Q{1 + ordinal % 4}"
    if unit == "B":
        return str(np.busday_offset(np.datetime64("1970-01-01"), ordinal))
    if unit == "W" and parts:
        days = 7 * ordinal + _WEEK_ENDS.index(parts[2] or "SUN")
        end = _FIRST_WEEK_END + np.timedelta64(days, "D")
        return f"{end - np.timedelta64(6, 'D')}/{end}"
    raise refusals.unreadable(
        f"Column {shown(name)} holds periods of frequency {shown(frequency)}. Save it as text."
    )
