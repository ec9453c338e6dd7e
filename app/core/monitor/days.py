"""Tallies by the day of the event, in UTC."""

from dataclasses import dataclass, field
from datetime import date, timedelta

import numpy as np

from .reports import DayFigures
from .rows import Floats, Ints
from .tally import N_SUMS, add_by_code, figure_fields, revised

MOST_DAYS = 400  # a year, and the same month of the year before
_SECONDS_A_DAY = 86_400
_EPOCH = date(1970, 1, 1)


@dataclass(frozen=True, eq=False)
class Days:
    """The latest days that have rows, oldest first: each one's number since 1970, and its tally."""

    numbers: Floats = field(default_factory=lambda: np.empty(0))
    tallies: Floats = field(default_factory=lambda: np.empty((0, N_SUMS)))

    def extend(self, tallies: Floats, timestamps: Floats) -> "Days":
        """The days after further rows. One whose timestamp is NaN is in no day."""
        days = timestamps // _SECONDS_A_DAY
        numbers = np.union1d(self.numbers, days[~np.isnan(days)])[-MOST_DAYS:]
        codes = _codes(numbers, np.concatenate([self.numbers, days]))
        none = np.zeros((len(numbers), N_SUMS))
        return Days(numbers, add_by_code(none, np.concatenate([self.tallies, tallies]), codes))

    def revised(self, before: Floats, after: Floats, timestamps: Floats) -> "Days":
        """The days once these rows have other tallies."""
        tallies = revised(self.tallies, before, after, _codes(self.numbers, timestamps // _SECONDS_A_DAY))
        has_rows = tallies[:, 0] > 0
        return Days(self.numbers[has_rows], tallies[has_rows])

    def report(self) -> list[DayFigures]:
        """The figures of each day."""
        return [
            DayFigures(date=_EPOCH + timedelta(days=number), **figure_fields(tally))
            for number, tally in zip(self.numbers.tolist(), self.tallies, strict=True)
        ]


def _codes(numbers: Floats, days: Floats) -> Ints:
    """Each day's index among the sorted `numbers`, or -1."""
    places = np.searchsorted(numbers, days)
    return np.where(np.append(numbers, np.nan)[places] == days, places, -1)
