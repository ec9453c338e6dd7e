"""A large input as several requests, each within the service's limits."""

import re

import httpx

from .columns import Columns, row_count
from .errors import DONE_ALL_THE_SAME, ServiceError

# The service's default limits. It does not tell its own, so a piece that it refuses is halved.
_MOST_ROWS = 100_000
_MOST_BYTES = 16 << 20
_LIMIT_CODES = ("too_many_predictions", "body_too_large", "proxy_error")
_BYTES_PER_NUMBER = 25  # the longest in JSON, with its comma
_LABELS_SAMPLED = 100


class Pieces:
    """Send `current()`, and then call `advance` or `refused`, until `is_done`. No rows are one piece."""

    def __init__(self, columns: Columns) -> None:
        self._columns = columns
        self._count = row_count(columns)
        self._size = max(1, min(_MOST_ROWS, _MOST_BYTES // _bytes_per_row(columns)))
        self.start = 0
        self.is_done = False

    @property
    def stop(self) -> int:
        """The row after the current piece."""
        return min(self.start + self._size, self._count)

    @property
    def is_last(self) -> bool:
        """Does the current piece end the input?"""
        return self.stop == self._count

    def current(self) -> Columns:
        """The rows to send now."""
        return {name: values[self.start : self.stop] for name, values in self._columns.items()}

    def advance(self) -> None:
        """The current piece has gone through."""
        self.is_done = self.is_last
        self.start = self.stop

    def restart(self) -> None:
        """Go back to the first row, with pieces of the size that has been found."""
        self.start = 0
        self.is_done = False

    def refused(self, error: ServiceError) -> None:
        """Make the pieces smaller if that is the cure. If not, raise the error, with the input's rows."""
        rows = self.stop - self.start
        if error.status == httpx.codes.REQUEST_ENTITY_TOO_LARGE and error.code in _LIMIT_CODES and rows > 1:
            self._size = (rows + 1) // 2
            return
        if error.code in DONE_ALL_THE_SAME:
            error.rows_done = self.stop
            if not self.is_last:
                error.detail += f" That is so of the first {self.stop:,} rows; the others were not sent."
        elif self.start:
            indexed = re.compile(rf"\b({'|'.join(self._columns)})\[(\d+)\]")
            error.detail = indexed.sub(lambda at: f"{at[1]}[{self.start + int(at[2])}]", error.detail)
            error.detail += f" The first {self.start:,} rows had gone through."
            error.rows_done = self.start
        raise error


def _bytes_per_row(columns: Columns) -> int:
    """An estimate, which spares most refusals."""
    total = 0
    for values in columns.values():
        if isinstance(values, list) and values:
            sample = values[:: max(1, len(values) // _LABELS_SAMPLED)]
            total += len('"",'.join(sample).encode(errors="replace")) // len(sample) + 1
        else:
            total += _BYTES_PER_NUMBER
    return total
