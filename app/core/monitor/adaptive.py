"""Adaptive intervals: a multiplier on the width, steered by coverage.

The multiplier's logarithm is tracked as Gibbs and Candès (2021) track alpha: up after a miss, down after a
hit. Two things keep that stable however late the outcomes are.

- A step asks whether the *present* multiplier would have covered the outcome, not whether the one served
  did. So 10,000 outcomes served too narrowly move it to where it should have been, and no further.
- Misses that really happened, beyond alpha, are a debt, repaid by aiming at a slightly different alpha.
  A debt is repaid no faster than it built up, so a long delay weakens the correction instead of making
  it swing.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from .rows import Floats, Rows, covered

LEAST_MULTIPLIER, GREATEST_MULTIPLIER = 0.05, 20.0
STEP = 0.02
_FLOOR, _CEILING = math.log(LEAST_MULTIPLIER), math.log(GREATEST_MULTIPLIER)
_QUICKEST_REPAYMENT = 300  # rows
_MOST_LATE_DEBT = 100.0  # misses; what lateness adds beyond this is written off
_ATOM_MEMORY = 1000  # rows without narrowing after an atom shows


def widen(
    point: ArrayLike, lower: ArrayLike, upper: ArrayLike, multiplier: ArrayLike
) -> tuple[Floats, Floats]:
    """Intervals with each end's distance from the point multiplied. Arguments broadcast.

    Infinite ends stay, so pass the open end of a one-sided interval as infinite. A greater multiplier never
    gives a smaller interval, and ends never cross: an interval that does not hold its point grows on both
    sides, and shrinks towards its nearer end.

    >>> widen(1.0, [0.0, -np.inf, 2.0], 3.0, 2.0)
    (array([ -1., -inf,   1.]), array([5., 5., 5.]))
    """
    point, lower, upper, factor = (np.asarray(a, dtype=np.float64) for a in (point, lower, upper, multiplier))
    pivot = np.clip(point, lower, upper)
    origin = np.where(factor < 1, pivot, point)
    down, up = (
        np.where(np.isfinite(end), np.abs(end - origin), 0.0) * (factor - 1) for end in (lower, upper)
    )
    return (
        np.where(down == 0, lower, np.minimum(lower - down, pivot)),
        np.where(up == 0, upper, np.maximum(upper + up, pivot)),
    )


def needed_multipliers(point: Floats, lower: Floats, upper: Floats, outcome: Floats) -> Floats:
    """The least multiplier with which `widen` covers each outcome: 0 if any does, infinite if none does."""
    pivot = np.clip(point, lower, upper)
    end = np.where(outcome > pivot, upper, lower)
    with np.errstate(all="ignore"):
        inside = np.where(outcome == pivot, 0.0, (outcome - pivot) / (end - pivot))
        outside = 1 + np.abs(outcome - end) / np.abs(end - point)
    return np.where((lower <= outcome) & (outcome <= upper), inside, outside)


@dataclass(frozen=True)
class Steering:
    """The multiplier, and what its next step depends on."""

    log_multiplier: float = 0.0
    debt: float = 0.0  # misses beyond alpha that are not yet made up for; negative for too few
    debt_age: int = 0  # rows since the debt changed sign
    atom_rows: int = 0  # rows for which the multiplier is still held at 1 or more
    last_outcomes: tuple[float, ...] = ()  # at most two

    @property
    def multiplier(self) -> float:
        """The factor for `widen`."""
        return min(max(math.exp(self.log_multiplier), LEAST_MULTIPLIER), GREATEST_MULTIPLIER)

    def fold(self, rows: Rows) -> "Steering":
        """The steering after these rows. Unbounded results say nothing about the width, and are skipped."""
        rows = rows[rows["steers"] & ~rows["unbounded"]]
        if not len(rows):
            return self
        outcome, lower, upper = rows["outcome"], rows["base_lower"], rows["base_upper"]
        with np.errstate(divide="ignore"):
            needed = np.log(needed_multipliers(rows["point"], lower, upper, outcome))
        # Three equal outcomes running show an atom, such as zero. Narrowing past it would lose it whole.
        trail = np.concatenate([np.full(2, np.nan), self.last_outcomes, outcome])[-len(rows) - 2 :]
        atoms = (outcome == trail[1:-1]) & (outcome == trail[:-2])
        slack = np.minimum(rows["alpha"], 1 - rows["alpha"]) / 2
        columns = [needed, ~covered(rows), rows["alpha"], slack, atoms]
        steered = self._steer(zip(*(column.tolist() for column in columns), strict=True))
        return replace(steered, last_outcomes=(*self.last_outcomes, *outcome[-2:].tolist())[-2:])

    def _steer(self, rows: Iterable[tuple[float, bool, float, float, bool]]) -> "Steering":
        """One step a row. Calls of `min` and `max` would double the time of this loop, so it has none."""
        level, debt, age, atom_rows = self.log_multiplier, self.debt, self.debt_age, self.atom_rows
        for log_needed, missed, alpha, slack, atom in rows:
            would_miss = log_needed > level
            repayment = debt / (age if age > _QUICKEST_REPAYMENT else _QUICKEST_REPAYMENT)
            if abs(repayment) > slack:
                repayment = math.copysign(slack, repayment)
            level += STEP * (would_miss - alpha + repayment)

            before, lateness = debt, missed - would_miss
            debt += would_miss - alpha + (lateness if debt * lateness < _MOST_LATE_DEBT else 0)
            age = age + 1 if debt * before > 0 else 0

            atom_rows = _ATOM_MEMORY if atom else atom_rows - (atom_rows > 0)
            floor = 0.0 if atom_rows else _FLOOR
            # At a limit the debt cannot be repaid; kept, it would hold the multiplier there long after.
            if level < floor:
                level, debt = floor, (debt if debt > 0 else 0.0)
            elif level > _CEILING:
                level, debt = _CEILING, (debt if debt < 0 else 0.0)
        return Steering(level, debt, age, atom_rows)
