"""The scored row: one outcome beside the interval that was served for it."""

import struct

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
        ("steers", "?"),  # adaptive was on, and alpha and interval type were the calibrator's own
    ]
)


def with_prediction(row: bytes, prediction: float) -> bytes:
    """One packed row with another prediction.

    >>> np.frombuffer(with_prediction(bytes(SCORED.itemsize), 2.5), SCORED)["prediction"]
    array([2.5])
    """
    return row[:8] + struct.pack("<d", prediction) + row[16:]


def without_steering(row: bytes) -> bytes:
    """One packed row that is scored, but does not move the multiplier."""
    return row[:-1] + b"\0"


def covered(rows: Rows) -> NDArray[np.bool_]:
    """Whether each outcome lies in the closed interval that was served for it."""
    inside: NDArray[np.bool_] = (rows["lower"] <= rows["outcome"]) & (rows["outcome"] <= rows["upper"])
    return inside
