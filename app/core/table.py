"""The lookup table: every answer of one calibrator version, at one alpha and interval type."""

from bisect import bisect_right
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InvalidInputError
from .isotonic.cells import Cells, Flag
from .isotonic.ladder import RUNG_STARTS, SCALES, rungs_of
from .monitor.adaptive import widen
from .numerics.arrays import Bits, Floats, Ints
from .numerics.search import count_up_to
from .pairs import as_numbers, as_scales, check_lengths, encode_labels
from .settings import IntervalType, Settings

NO_ROW = -1
"""The row of a prediction that no calibration pair speaks for."""

_FEW = 16


class MissingScaleError(InvalidInputError):
    """The table has no rows for a query's scale."""


@dataclass(frozen=True)
class Results:
    """One answer for each prediction. An end with no bound is infinite; `flags` holds `Flag` bits."""

    point: Floats
    venn_abers_lower: Floats
    venn_abers_upper: Floats
    lower: Floats
    upper: Floats
    flags: Bits


@dataclass(frozen=True, eq=False)
class Table:
    """Cells for each group and rung. A row is `rung index * number of cells + cell`.

    `groups` maps a label to its range of cells; it is None without groups. `default` is the range for
    everything else, and may be empty. `base` is the table before an adaptive multiplier widened it.
    """

    settings: Settings
    alpha: float
    interval_type: IntervalType
    cells: Cells
    default: tuple[int, int]
    groups: Mapping[str, tuple[int, int]] | None = None
    rungs: tuple[int, ...] | None = None
    is_empty: bool = False
    base: "Table | None" = None

    def predict(
        self, predictions: ArrayLike, groups: Sequence[str] | None = None, scales: ArrayLike | None = None
    ) -> Results:
        """Look predictions up, with `groups` and `scales` where the calibrator has them."""
        x = as_numbers("predictions", predictions)
        labels = None if groups is None else list(groups)
        if labels and not all(isinstance(label, str) for label in set(labels)):
            raise InvalidInputError("invalid_request", "groups must be strings; convert each with str().")
        return self.results(np.asarray(self.locate(x, labels, as_scales(scales)), dtype=np.int64), x)

    def locate(
        self,
        predictions: Sequence[float] | Floats,
        groups: Sequence[str] | None,
        scales: Sequence[float] | Floats | None,
    ) -> list[int] | Ints:
        """The row of each finite prediction, or `NO_ROW`."""
        if groups is not None or scales is not None:
            check_lengths(predictions=predictions, groups=groups, scales=scales)
        if self.is_empty or not len(predictions):
            return [NO_ROW] * len(predictions)
        if (groups is None) != (self.groups is None) or (scales is None) != (self.rungs is None):
            check_columns(self.groups is not None, self.rungs is not None, groups, scales)
        if len(predictions) > _FEW:
            return self._locate_many(np.asarray(predictions, dtype=np.float64), groups, scales)
        rows, starts = [], self._starts.data
        for i, prediction in enumerate(predictions):
            a, b = self.default if groups is None else self._extent(groups[i])
            layer = 0 if scales is None else int(self._layers[bisect_right(RUNG_STARTS.data, scales[i])])
            if layer < 0 and scales is not None:
                raise self._missing(i, scales[i])
            rows.append(
                layer * len(starts) + bisect_right(starts, prediction, a + 1, b) - 1 if b > a else NO_ROW
            )
        return rows

    def _locate_many(
        self, x: Floats, groups: Sequence[str] | None, scales: Sequence[float] | Floats | None
    ) -> Ints:
        if groups is None:
            rows = self._search(self.default, x)
        else:
            codes: dict[str, int] = {}
            group = encode_labels(groups, codes)
            rows = np.empty(len(x), dtype=np.int64)
            members = np.split(np.argsort(group), np.cumsum(np.bincount(group))[:-1])
            for label, index in zip(codes, members, strict=True):
                rows[index] = self._search(self._extent(label), x[index])
        if scales is None:
            return rows
        layers = self._layers[rungs_of(np.asarray(scales))].astype(np.int64)
        if layers.min() < 0:
            raise self._missing(first := int(np.argmin(layers)), scales[first])
        return np.where(rows == NO_ROW, NO_ROW, rows + layers * len(self.cells))

    def _search(self, extent: tuple[int, int], x: Floats) -> Ints:
        a, b = extent
        if a == b:
            return np.full(len(x), NO_ROW)
        rows = count_up_to(self._starts[a + 1 : b], x)
        rows += a
        return rows

    def _extent(self, label: str) -> tuple[int, int]:
        return (self.groups or {}).get(label, self.default)

    def _missing(self, index: int, scale: float) -> MissingScaleError:
        rungs = self.rungs or (0,)
        return MissingScaleError(
            "scale_not_in_table",
            f"scales[{index}] is {scale:g}, but this table holds scales from {SCALES[rungs[0]]:.4g} to "
            f"{SCALES[rungs[-1]]:.4g}. Download it with scale_min and scale_max that cover your scales.",
        )

    def results(self, rows: Ints, predictions: Floats) -> Results:
        """The answers in these rows. With no row, the point is the prediction and nothing is bounded."""
        cells, (low, high) = self.cells, self.settings.bounds
        if not len(cells):
            ends = (np.full(len(rows), end) for end in (low, high, low, high))
            return Results(predictions + 0.0, *ends, np.full(len(rows), Flag.UNBOUNDED, dtype=np.uint8))  # type: ignore[call-arg]
        cell = rows if self.rungs is None else rows % len(cells)
        found = Results(
            cells.point.take(cell),
            cells.venn_abers_lower.take(cell),
            cells.venn_abers_upper.take(cell),
            cells.lower.take(rows),
            cells.upper.take(rows),
            cells.flags.take(rows),
        )
        if self.default[0] == self.default[1]:
            none = rows == NO_ROW
            found.point[none], found.flags[none] = predictions[none], Flag.UNBOUNDED
            found.venn_abers_lower[none] = found.lower[none] = low
            found.venn_abers_upper[none] = found.upper[none] = high
        return found

    def widened(self, multiplier: float) -> "Table":
        """This table with every interval scaled about its point, and flagged as adaptive."""
        cells, (low, high) = self.cells, self.settings.bounds
        # An end that is a declared bound only for want of a better one must not move inwards.
        fixed = (cells.flags & np.uint8(Flag.UNBOUNDED)) > 0
        lower = np.where(
            (cells.lower == low) & (fixed | (self.interval_type == "upper")), -np.inf, cells.lower
        )
        upper = np.where(
            (cells.upper == high) & (fixed | (self.interval_type == "lower")), np.inf, cells.upper
        )
        lower, upper = widen(cells.point, lower, upper, multiplier)
        cells = replace(cells, lower=np.clip(lower, low, high), upper=np.clip(upper, low, high))
        return replace(self, cells=cells.flagged(Flag.ADAPTIVE), base=self)

    @cached_property
    def _starts(self) -> Floats:
        return self.cells.starts()

    @cached_property
    def _layers(self) -> "np.ndarray[tuple[int], np.dtype[np.int16]]":
        """For each rung of the ladder, its index in this table or -1."""
        layers = np.full(len(SCALES), -1, dtype=np.int16)
        layers[list(self.rungs or ())] = np.arange(len(self.rungs or ()))
        return layers


def check_columns(grouped: bool, scaled: bool, groups: object, scales: object) -> None:
    """Refuse rows that lack groups or scales that the calibrator has, or bring ones that it lacks."""
    for name, expected, given in (("groups", grouped, groups), ("scales", scaled, scales)):
        if expected and given is None:
            raise InvalidInputError(
                f"{name}_required",
                f"This calibrator has {name}, so send `{name}` with one item for each row.",
            )
        if given is not None and not expected:
            raise InvalidInputError(
                f"{name}_unexpected",
                f"This calibrator has no {name}. Leave `{name}` out, or calibrate again with {name}.",
            )
