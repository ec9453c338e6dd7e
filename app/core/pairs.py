"""Calibration pairs: as they arrived, and sorted by prediction."""

import itertools
import struct
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from operator import itemgetter
from typing import Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..errors import InvalidInputError
from .isotonic.ladder import rungs_of
from .numerics.arrays import Codes, Floats, Ints
from .numerics.order import sort_with_order
from .settings import MAX_MAGNITUDE, MIN_SCALE, Settings

_T = TypeVar("_T", bound=np.generic)
_LABELS_AT_ONCE = 4096


def as_numbers(name: str, values: ArrayLike, least: float = -MAX_MAGNITUDE) -> Floats:
    """A flat array of finite floats within the supported magnitudes."""
    try:
        numbers = np.asarray(values, dtype=np.float64)
    except (TypeError, ValueError, OverflowError):
        raise InvalidInputError("invalid_request", f"{name} must hold numbers only.") from None
    if numbers.ndim != 1:
        raise InvalidInputError("invalid_request", f"{name} must be flat; its shape is {numbers.shape}.")
    if len(numbers) and not least <= numbers.min() <= numbers.max() <= MAX_MAGNITUDE:
        index = int(np.argmin((numbers >= least) & (numbers <= MAX_MAGNITUDE)))
        raise InvalidInputError(
            "invalid_request",
            f"{name}[{index}] is {float(numbers[index])}; "
            f"it must be between {least:g} and {MAX_MAGNITUDE:g}.",
        )
    return numbers


def as_scales(values: ArrayLike | None) -> Floats | None:
    """Positive finite scales, or None."""
    return None if values is None else as_numbers("scales", values, MIN_SCALE)


def check_lengths(**columns: Sequence[object] | Floats | None) -> None:
    """Refuse columns that differ in length from the first one."""
    (first, expected), *others = [(name, len(items)) for name, items in columns.items() if items is not None]
    for name, length in others:
        if length != expected:
            raise InvalidInputError(
                "length_mismatch",
                f"{first} has {expected} items but {name} has {length}; send one of each for every row.",
            )


def first_outside(outcomes: Floats, settings: Settings) -> tuple[int, str] | None:
    """The index of the first outcome beyond the declared bounds, and what is wrong with it."""
    low, high = settings.bounds
    if not len(outcomes) or low <= outcomes.min() <= outcomes.max() <= high:
        return None
    index = int(np.argmax((outcomes < low) | (outcomes > high)))
    side = f"below outcome_min ({low!r})" if outcomes[index] < low else f"above outcome_max ({high!r})"
    return index, f"is {float(outcomes[index])!r}, {side}"


def check_bounds(outcomes: Floats, settings: Settings) -> None:
    """Refuse an outcome beyond the declared bounds."""
    if found := first_outside(outcomes, settings):
        raise InvalidInputError(
            "outcome_out_of_bounds", f"outcomes[{found[0]}] {found[1]}; mend the outcome or the bound."
        )


def encode_labels(groups: Sequence[str], codes: dict[str, int]) -> Codes:
    """Each label's code. Labels that `codes` lacks are added to it."""
    growing = defaultdict(itertools.count(len(codes)).__next__, codes)
    encoded = np.empty(len(groups), dtype=np.int32)
    for first in range(0, len(groups), _LABELS_AT_ONCE):
        some = groups[first : first + _LABELS_AT_ONCE]
        # Twice as quick as `np.fromiter` over a `map`. The getter of a single item gives no tuple.
        found = itemgetter(*some)(growing) if len(some) > 1 else [growing[some[0]]]
        struct.pack_into(f"{len(some)}i", encoded.data, first * encoded.itemsize, *found)
    codes.update(growing)
    return encoded


def _pick(column: NDArray[_T] | None, index: slice | NDArray[np.generic]) -> NDArray[_T] | None:
    return None if column is None else column[index]  # type: ignore[index]


@dataclass(frozen=True)
class Pairs:
    """Rows in order of arrival. `groups` holds indices into `labels`."""

    predictions: Floats
    outcomes: Floats
    groups: Codes | None = None
    scales: Floats | None = None
    labels: tuple[str, ...] = ()

    @classmethod
    def of(
        cls,
        predictions: ArrayLike,
        outcomes: ArrayLike,
        groups: Sequence[str] | None = None,
        scales: ArrayLike | None = None,
    ) -> Self:
        """Check a user's columns and pack them."""
        x, y, s = as_numbers("predictions", predictions), as_numbers("outcomes", outcomes), as_scales(scales)
        check_lengths(predictions=x, outcomes=y, groups=groups, scales=s)
        codes: dict[str, int] = {}
        encoded = None if groups is None else encode_labels(groups, codes)
        if not all(isinstance(label, str) for label in codes):
            raise InvalidInputError("invalid_request", "groups must be strings; convert each with str().")
        return cls(x, y, encoded, s, tuple(map(str, codes)))

    def __len__(self) -> int:
        return len(self.predictions)

    def __getitem__(self, rows: slice | Ints) -> "Pairs":
        x, y = self.predictions[rows], self.outcomes[rows]
        return Pairs(x, y, _pick(self.groups, rows), _pick(self.scales, rows), self.labels)

    def latest(self, count: int | None) -> "Pairs":
        """The last `count` rows, or all of them."""
        return self if count is None else self[-count:]

    def group_labels(self) -> list[str] | None:
        """Each row's label."""
        return None if self.groups is None else [self.labels[code] for code in self.groups.tolist()]


@dataclass(frozen=True)
class SortedPairs:
    """Rows by ascending prediction. The order among equal predictions has no effect on any answer."""

    predictions: Floats
    outcomes: Floats
    arrivals: Ints
    groups: Codes | None
    rungs: Ints | None
    labels: tuple[str, ...]

    @classmethod
    def of(cls, pairs: Pairs, first_arrival: int = 0) -> Self:
        """Sort rows whose arrivals are numbered from `first_arrival`."""
        x, order = sort_with_order(pairs.predictions)
        y = pairs.outcomes.take(order)
        y += 0.0  # -0.0 and 0.0 sort alike; keep one of them so that replies do not depend on the order
        rungs = None if pairs.scales is None else rungs_of(pairs.scales).take(order)
        groups = _pick(pairs.groups, order)
        order += first_arrival
        return cls(x, y, order, groups, rungs, pairs.labels)

    def __len__(self) -> int:
        return len(self.predictions)

    def __getitem__(self, rows: NDArray[np.int64] | NDArray[np.bool_]) -> "SortedPairs":
        x, y, arrivals = self.predictions[rows], self.outcomes[rows], self.arrivals[rows]
        return SortedPairs(x, y, arrivals, _pick(self.groups, rows), _pick(self.rungs, rows), self.labels)

    def merged(self, new: "SortedPairs") -> "SortedPairs":
        """These rows and `new` ones, without sorting again. `new.labels` extends these labels."""
        places = np.searchsorted(self.predictions, new.predictions)

        def merge(old: NDArray[_T] | None, added: NDArray[_T] | None) -> NDArray[_T] | None:
            return None if old is None or added is None else np.insert(old, places, added)

        return SortedPairs(
            np.insert(self.predictions, places, new.predictions),
            np.insert(self.outcomes, places, new.outcomes),
            np.insert(self.arrivals, places, new.arrivals),
            merge(self.groups, new.groups),
            merge(self.rungs, new.rungs),
            new.labels,
        )

    @property
    def nbytes(self) -> int:
        """The memory that the arrays take."""
        columns = (self.predictions, self.outcomes, self.arrivals, self.groups, self.rungs)
        return sum(column.nbytes for column in columns if column is not None)
