"""What reading a file returns."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray


@dataclass(frozen=True)
class Columns:
    """The headers that were used, as the file spells them."""

    prediction: str
    outcome: str | None
    group: str | None
    scale: str | None


@dataclass(frozen=True, eq=False)
class Places:
    """Where each row stands in its file, in the words a person would use to find it."""

    numbers: NDArray[np.int64]
    unit: str
    suffix: str = ""

    def where(self, index: int) -> str:
        return f"{self.unit} {self.numbers[index]}{self.suffix}"


@dataclass(frozen=True, eq=False)
class _Values:
    predictions: NDArray[np.float64]
    groups: list[str] | None
    scales: NDArray[np.float64] | None
    columns: Columns
    skipped_rows: int
    notes: tuple[str, ...]
    """Sentences for the user on what was assumed or left out."""
    places: Places

    def where(self, index: int) -> str:
        """The place in the file of the value at `index`: "line 17", "row 17 of sheet 'x'"."""
        return self.places.where(index)


@dataclass(frozen=True, eq=False)
class FilePairs(_Values):
    """A file's pairs, in its order: at least one, every number finite and within the limits."""

    outcomes: NDArray[np.float64]


@dataclass(frozen=True, eq=False)
class FileRows(_Values):
    """A file's cells as text. `rows[i]` is the row of `predictions[i]`; skipped rows are in neither."""

    outcomes: NDArray[np.float64] | None
    ids: list[str] | None
    header: list[str]
    rows: list[tuple[str, ...]]
    delimiter: str
    """With `decimal`, the marks with which `write_csv` matches the cells of `rows`."""
    decimal: str
