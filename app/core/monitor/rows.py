"""The scored row: one outcome beside the interval that was served for it."""

import struct
from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Rows = NDArray[np.void]

# Rows are stored as these bytes, so the layout is a stored format.
SCORED = np.dtype(
    [
        ("time", "<f8"),  # when the outcome arrived, in epoch seconds
        ("prediction", "<f8"),
        ("outcome", "<f8"),
        ("scale", "<f8"),  # 1.0 without scales
        ("group", "<i4"),  # the group's code, counted from 0; -1 for none
        ("point", "<f8"),
        ("lower", "<f8"),  # the interval served; an end with no bound is infinite
        ("upper", "<f8"),
        ("base_lower", "<f8"),  # the ends that the multiplier was applied to
        ("base_upper", "<f8"),
        ("alpha", "<f8"),  # the alpha served, which a request may have chosen
        ("unbounded", "?"),  # the result had the `unbounded` flag
        ("steers", "?"),  # the outcome moves the multiplier of `adaptive`
    ]
)
SCORED_STRUCT = struct.Struct("<4di6d2?")
"""The same layout, to pack one row without NumPy."""


def split_packed(rows: Rows) -> list[bytes]:
    """The bytes of each row."""
    each: list[bytes] = rows.view(f"V{SCORED.itemsize}").tolist()
    return each


def join_packed(packed: Iterable[bytes]) -> Rows:
    """Packed rows as an array that may be changed."""
    return np.frombuffer(bytearray(b"".join(packed)), dtype=SCORED)


def covered(rows: Rows) -> NDArray[np.bool_]:
    """Whether each outcome lies in the closed interval that was served for it."""
    inside: NDArray[np.bool_] = (rows["lower"] <= rows["outcome"]) & (rows["outcome"] <= rows["upper"])
    return inside
