"""What reading a file returns."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, cast

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray

    from .grid import Column

    Floats = NDArray[np.float64]


@dataclass(frozen=True)
class Columns:
    """The headers of four roles, as the file spells them. `FileValues.headers` has those of every role."""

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
class FileValues:
    """The values of a file's good rows, in its order: at least one row, and each value within its limits."""

    values: dict[str, Any]
    """Each column that was read, under the API's name for it: an array of floats, or a list of labels."""
    headers: dict[str, str]
    """The header of each of them as the file spells it, by role: {"prediction": "y_pred"}."""
    skipped_rows: int
    notes: tuple[str, ...]
    """Sentences for the user on what was assumed or left out."""
    places: Places

    def where(self, index: int) -> str:
        """The place in the file of the value at `index`: "line 17", "row 17 of sheet 'x'"."""
        return self.places.where(index)

    @property
    def ids(self) -> list[str] | None:
        return self.values.get("ids")


class _WithPredictions(FileValues):
    @property
    def predictions(self) -> Floats:
        return cast("Floats", self.values["predictions"])

    @property
    def groups(self) -> list[str] | None:
        return self.values.get("groups")

    @property
    def scales(self) -> Floats | None:
        return self.values.get("scales")

    @property
    def band_lowers(self) -> Floats | None:
        return self.values.get("band_lowers")

    @property
    def band_uppers(self) -> Floats | None:
        return self.values.get("band_uppers")

    @property
    def timestamps(self) -> Floats | None:
        """Epoch seconds, and NaN where the cell is empty."""
        return self.values.get("timestamps")

    @property
    def columns(self) -> Columns:
        return Columns(self.headers["prediction"], *map(self.headers.get, ("outcome", "group", "scale")))


class FileOutcomes(FileValues):
    """A file's outcomes, each with the id of its prediction."""

    @property
    def ids(self) -> list[str]:
        return cast("list[str]", self.values["ids"])

    @property
    def outcomes(self) -> Floats:
        return cast("Floats", self.values["outcomes"])


class FilePairs(_WithPredictions):
    """A file's predictions with their outcomes."""

    @property
    def outcomes(self) -> Floats:
        return cast("Floats", self.values["outcomes"])


@dataclass(frozen=True, eq=False)
class FileRows(_WithPredictions):
    """A file's values beside all of its cells. Skipped rows are in neither."""

    header: list[str]
    delimiter: str
    """With `decimal`, the marks with which `write_csv` matches the cells."""
    decimal: str
    _columns: list[Column]

    @property
    def outcomes(self) -> Floats | None:
        return self.values.get("outcomes")

    @cached_property
    def cells(self) -> list[Any]:
        """An Arrow array of text for each header. For a CSV file this costs nothing."""
        return [column.as_text() for column in self._columns]

    @cached_property
    def rows(self) -> list[tuple[str, ...]]:
        """The same cells as Python text, which is slow for a long file. `rows[i]` has `predictions[i]`."""
        return list(zip(*(column.to_pylist() for column in self.cells), strict=True))
