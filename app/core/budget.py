"""The bound on the work that one table may take."""

from threading import Lock

from ..errors import TooLargeError


class Budget:
    """Work that a table may still take, in rows scanned. One is about ten nanoseconds."""

    def __init__(self, rows: float = float("inf")) -> None:
        self._left = rows
        self._lock = Lock()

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
