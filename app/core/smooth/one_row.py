"""The formulas of `Point` and `Shape` for one row, on Python's floats and lists, with the same bits."""

from bisect import bisect_right
from math import inf
from typing import NamedTuple

from ..rows import Rows
from .layout import FARTHEST_END, Layout
from .shape import Shape


class Curves(NamedTuple):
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


class Step(NamedTuple):
    """A position as one row of `Steps`, with the curves themselves."""

    low: list[float]
    high: list[float]
    part: float
    excess: float


class End(NamedTuple):
    """An accepted position, and the same with the span of a floor or a ceiling taken out."""

    plain: Step
    past_floor: Step
    past_ceiling: Step


class Cell(NamedTuple):
    """One cell at one level."""

    lower: End
    upper: End
    flags: int


class Sheet(NamedTuple):
    """What one sheet has at every level."""

    least: float
    greatest: float
    shift: float
    pull: float
    first_cell: int
    cuts: list[float]


def listed(layout: Layout) -> Curves:
    """The layout's curves."""
    repeats = (layout.repeats.starts, layout.repeats.ends, layout.repeats.values)
    point = (layout.point.knots, layout.point.correction, layout.point.spread, layout.point.pull)
    shape = (layout.shape.knots, layout.shape.centre, layout.shape.tail, layout.shape.quantiles)
    return Curves(*(array.tolist() for array in (*repeats, *point, *shape)))


def clip(value: float, low: float, high: float) -> float:
    """By comparisons, which cost less than calls of `min` and `max`."""
    return low if value < low else high if value > high else value


def _place(knots: list[float], x: float) -> tuple[int, float, float]:
    """As `Place.of`."""
    inside = clip(x, knots[0], knots[-1])
    knot = bisect_right(knots, inside, 1, len(knots) - 1) - 1
    right = (inside - knots[knot]) / (knots[knot + 1] - knots[knot])
    return knot, 1 - right, right


def point_at(curves: Curves, sheet: Sheet, x: float) -> tuple[float, float]:
    """As `Point.at`."""
    knot, left, right = _place(curves.point_knots, x)
    correction = left * curves.correction[knot] + right * curves.correction[knot + 1]
    spread = left * curves.spread[knot] + right * curves.spread[knot + 1]
    pull = left * curves.pull[knot] + right * curves.pull[knot + 1] + sheet.pull
    return x + correction + sheet.shift * spread, 1.0 if pull > 1 else pull


def ends_at(curves: Curves, cell: Cell, x: float, rows: Rows, row: int, shape: Shape) -> tuple[float, float]:
    """As `Shape.frame` and `Shape.outcomes`."""
    band = shape.band
    base = x
    below = above = 1.0 if rows.scales is None else float(rows.scales[row])
    if band is not None and rows.band_lowers is not None and rows.band_uppers is not None:
        band_lower, band_upper = sorted((float(rows.band_lowers[row]), float(rows.band_uppers[row])))
        base = (band_lower + band_upper) / 2 if band.from_middle else clip(x, band_lower, band_upper)
        below = base - band_lower + band.padding
        above = band_upper - base + band.padding
    knot, left, right = _place(curves.knots, x)
    origin = base + (left * curves.centre[knot] + right * curves.centre[knot + 1])
    tail = left * curves.tail[knot] + right * curves.tail[knot + 1]
    floor = -inf if shape.floor is None else shape.floor + min(x - curves.knots[1], 0)
    ceiling = inf if shape.ceiling is None else shape.ceiling + max(x - curves.knots[-2], 0)

    def on_curves(step: Step) -> float:
        low = left * step.low[knot] + right * step.low[knot + 1]
        high = left * step.high[knot] + right * step.high[knot + 1]
        distance = low + step.part * (high - low)
        distance = (high if distance > high else distance) + step.excess * tail
        return origin + distance * (below if distance < 0 else above)

    outcomes = []
    for end in (cell.lower, cell.upper):
        outcome = on_curves(end.plain)
        if outcome < floor:
            outcome = min(on_curves(end.past_floor), floor)
        elif outcome > ceiling:
            outcome = max(on_curves(end.past_ceiling), ceiling)
        outcomes.append(outcome)
    return clip(outcomes[0], -inf, FARTHEST_END), clip(outcomes[1], -FARTHEST_END, inf)


def widened(point: float, lower: float, upper: float, multiplier: float) -> tuple[float, float]:
    """As `monitor.adaptive.widen`."""
    pivot = clip(point, lower, upper)
    origin = pivot if multiplier < 1 else point
    down = 0.0 if lower == -inf else abs(lower - origin) * (multiplier - 1)
    up = 0.0 if upper == inf else abs(upper - origin) * (multiplier - 1)
    return min(lower - down, pivot) if down else lower, max(upper + up, pivot) if up else upper
