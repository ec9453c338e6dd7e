"""A table's answers in plain Python, for requests of a few rows. The bits are those of `SmoothTable.answer`.

Calls cost more here than arithmetic, so clips are written as comparisons.
"""

from bisect import bisect_right
from math import inf
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..interval_types import ENDS
from ..numerics.arrays import Floats
from ..results import Answer, Flag
from ..rows import Rows
from .layout import FARTHEST_END, Layout
from .shape import PILE_SPAN, Shape

if TYPE_CHECKING:
    from .table import SmoothTable

_SPARE_SHEETS = 256  # kept beyond those of one level: room for 99 quantiles and 20 alphas, twice
_EXTRAPOLATED = int(Flag.EXTRAPOLATED)
_UNBOUNDED = int(Flag.UNBOUNDED)
_POOLED = int(Flag.POOLED)
_ADAPTIVE = int(Flag.ADAPTIVE)


class _Curves(NamedTuple):
    """A layout's arrays as lists."""

    repeat_starts: list[float]
    repeat_ends: list[float]
    repeat_values: list[float]
    point_knots: list[float]
    correction: list[float]
    spread: list[float]
    pull: list[float]
    knots: list[float]
    centre: list[float]
    tail: list[float]
    quantiles: list[list[float]]


class _Step(NamedTuple):
    """A position as one row of `Steps`, with the curves themselves."""

    low: list[float]
    high: list[float]
    part: float
    excess: float


class _End(NamedTuple):
    """An accepted position, and the same with the span of a floor or a ceiling taken out."""

    plain: _Step
    past_floor: _Step
    past_ceiling: _Step


class _Sheet(NamedTuple):
    """One sheet at one level. The last three have an item for each range."""

    least: float
    greatest: float
    shift: float
    pull: float
    cuts: list[float]
    lowers: list[_End]
    uppers: list[_End]
    pooled: list[bool]


class FewRows:
    """Remembers lists, made on first use. The tables of one layout share it, at whatever level."""

    def __init__(self) -> None:
        self._curves: _Curves | None = None
        self._sheets: dict[tuple[float, str, int], _Sheet] = {}

    def answer(self, table: "SmoothTable", rows: Rows) -> list[Answer]:
        """The answer for each row, from a table that is not empty."""
        layout = table.layout
        curves = self._curves
        if curves is None:
            curves = self._curves = _listed(layout)
        low, high = table.settings.bounds
        answers = []
        for row, prediction in enumerate(rows.predictions):
            x = float(prediction)
            number = 0 if rows.groups is None else layout.groups.sheet_of(rows.groups[row])
            if not number and not layout.has_default:
                answers.append(Answer(x + 0.0, low, high, low, high, _UNBOUNDED))
                continue
            sheet = self._sheets.get((table.alpha, table.interval_type, number)) or self._add(
                table, curves, number
            )
            repeat = bisect_right(curves.repeat_starts, x) - 1
            if repeat >= 0 and x <= curves.repeat_ends[repeat]:
                x = curves.repeat_values[repeat]

            point, pull = _point(curves, sheet, x)
            point = _clip(point, low, high)
            seen_low, seen_high = layout.outcomes
            least = _clip(point + pull * (seen_low - point), low, inf) if seen_low < point else point
            greatest = _clip(point + pull * (seen_high - point), -inf, high) if seen_high > point else point

            cell = bisect_right(sheet.cuts, x)
            lower, upper = _ends(curves, sheet.lowers[cell], sheet.uppers[cell], x, rows, row, layout.shape)
            flags = _POOLED if sheet.pooled[cell] else 0
            if not sheet.least <= x <= sheet.greatest:
                flags += _EXTRAPOLATED
            ends = ENDS[table.interval_type]
            if (lower == -inf and ends.has_lower) or (upper == inf and ends.has_upper):
                flags += _UNBOUNDED
            if table.multiplier is not None:
                flags += _ADAPTIVE
                lower = lower if lower == -inf else _clip(lower, low, high)
                upper = upper if upper == inf else _clip(upper, low, high)
                lower, upper = _widen(point, lower, upper, table.multiplier)
            lower = _clip(lower, low, high)
            upper = _clip(upper, low, high)
            answers.append(Answer(point + 0.0, least + 0.0, greatest + 0.0, lower + 0.0, upper + 0.0, flags))
        return answers

    def _add(self, table: "SmoothTable", curves: _Curves, number: int) -> _Sheet:
        layout = table.layout
        cells = np.arange(*layout.ranges.firsts[number : number + 2])
        limits = table.limits(cells)

        def ends(positions: Floats) -> list[_End]:
            steps = layout.shape.steps((positions[:, None] + [0.0, PILE_SPAN, -PILE_SPAN]).ravel())
            lows = (curves.quantiles[score] for score in steps.low.tolist())
            highs = (curves.quantiles[score] for score in steps.high.tolist())
            each = list(map(_Step, lows, highs, steps.part.tolist(), steps.excess.tolist()))
            return list(map(_End, each[::3], each[1::3], each[2::3]))

        sheet = _Sheet(
            least=float(layout.least[number]),
            greatest=float(layout.greatest[number]),
            shift=float(layout.point.shifts[number]),
            pull=float(layout.point.group_pulls[number]),
            cuts=layout.ranges.starts[cells[1:]].tolist(),
            lowers=ends(limits.lower),
            uppers=ends(limits.upper),
            pooled=limits.pooled.tolist(),
        )
        if len(self._sheets) > len(layout.least) + _SPARE_SHEETS:
            self._sheets = {}
        self._sheets[table.alpha, table.interval_type, number] = sheet
        return sheet


def _listed(layout: Layout) -> _Curves:
    repeats = (layout.repeats.starts, layout.repeats.ends, layout.repeats.values)
    point = (layout.point.knots, layout.point.correction, layout.point.spread, layout.point.pull)
    shape = (layout.shape.knots, layout.shape.centre, layout.shape.tail, layout.shape.quantiles)
    return _Curves(*(array.tolist() for array in (*repeats, *point, *shape)))


def _clip(value: float, low: float, high: float) -> float:
    return low if value < low else high if value > high else value


def _place(knots: list[float], x: float) -> tuple[int, float, float]:
    """As `Place.of`."""
    inside = _clip(x, knots[0], knots[-1])
    knot = bisect_right(knots, inside, 1, len(knots) - 1) - 1
    right = (inside - knots[knot]) / (knots[knot + 1] - knots[knot])
    return knot, 1 - right, right


def _point(curves: _Curves, sheet: _Sheet, x: float) -> tuple[float, float]:
    """As `Point.at`."""
    knot, left, right = _place(curves.point_knots, x)
    correction = left * curves.correction[knot] + right * curves.correction[knot + 1]
    spread = left * curves.spread[knot] + right * curves.spread[knot + 1]
    pull = left * curves.pull[knot] + right * curves.pull[knot + 1] + sheet.pull
    return x + correction + sheet.shift * spread, 1.0 if pull > 1 else pull


def _ends(
    curves: _Curves, lower: _End, upper: _End, x: float, rows: Rows, row: int, shape: Shape
) -> tuple[float, float]:
    """As `Shape.frame` and `Shape.outcomes`."""
    band = shape.band
    base = x
    below = above = 1.0 if rows.scales is None else float(rows.scales[row])
    if band is not None and rows.band_lowers is not None and rows.band_uppers is not None:
        band_lower, band_upper = sorted((float(rows.band_lowers[row]), float(rows.band_uppers[row])))
        base = (band_lower + band_upper) / 2 if band.from_middle else _clip(x, band_lower, band_upper)
        below = base - band_lower + band.padding
        above = band_upper - base + band.padding
    knot, left, right = _place(curves.knots, x)
    origin = base + (left * curves.centre[knot] + right * curves.centre[knot + 1])
    tail = left * curves.tail[knot] + right * curves.tail[knot + 1]
    floor = -inf if shape.floor is None else shape.floor + min(x - curves.knots[1], 0)
    ceiling = inf if shape.ceiling is None else shape.ceiling + max(x - curves.knots[-2], 0)

    def on_curves(step: _Step) -> float:
        low = left * step.low[knot] + right * step.low[knot + 1]
        high = left * step.high[knot] + right * step.high[knot + 1]
        distance = low + step.part * (high - low)
        distance = (high if distance > high else distance) + step.excess * tail
        return origin + distance * (below if distance < 0 else above)

    outcomes = []
    for end in (lower, upper):
        outcome = on_curves(end.plain)
        if outcome < floor:
            outcome = min(on_curves(end.past_floor), floor)
        elif outcome > ceiling:
            outcome = max(on_curves(end.past_ceiling), ceiling)
        outcomes.append(outcome)
    return _clip(outcomes[0], -inf, FARTHEST_END), _clip(outcomes[1], -FARTHEST_END, inf)


def _widen(point: float, lower: float, upper: float, multiplier: float) -> tuple[float, float]:
    """As `monitor.adaptive.widen`."""
    pivot = _clip(point, lower, upper)
    origin = pivot if multiplier < 1 else point
    down = 0.0 if lower == -inf else abs(lower - origin) * (multiplier - 1)
    up = 0.0 if upper == inf else abs(upper - origin) * (multiplier - 1)
    return min(lower - down, pivot) if down else lower, max(upper + up, pivot) if up else upper
