"""The engine's input, and the bound on its work."""

from dataclasses import dataclass
from threading import Lock

import numpy as np

from ....errors import TooLargeError
from ...numerics.arrays import Floats, Ints


@dataclass(frozen=True)
class Batch:
    """Non-empty groups end to end, each sorted by prediction. Group `g` is `offsets[g]:offsets[g + 1]`."""

    predictions: Floats
    outcomes: Floats
    rungs: Ints | None
    offsets: Ints
    bin_sizes: Ints

    @property
    def sizes(self) -> Ints:
        """The number of pairs in each group."""
        return np.diff(self.offsets)


class Budget:
    """Work that a table may still take, in rows scanned. One is about ten nanoseconds."""

    def __init__(self, rows: float = float("inf")) -> None:
        self._left, self._lock = rows, Lock()

    def spend(self, rows: int) -> None:
        """Call before the work, so that a table that would take minutes is refused in advance."""
        with self._lock:
            self._left -= rows
        if self._left < 0:
            raise TooLargeError(
                "table_too_costly",
                "This table would take too long to compute. Use a larger min_bin_size or alpha, "
                "or scales that are closer together.",
            )
