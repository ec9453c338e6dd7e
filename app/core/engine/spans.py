"""The candidate outcomes that a run accepts, when all scales are equal."""

from dataclasses import dataclass

import numpy as np

from app.core.arrays import Floats, Ints
from app.core.engine.runs import Runs
from app.core.engine.sorting import sorted_slices
from app.core.settings import IntervalType


@dataclass(frozen=True)
class Spans:
    """Closed ranges `[low, high]` of centred candidates that a run accepts at a rung, by ascending run.

    Where an end is an outcome's own value, `low_atom` or `high_atom` is that very float; else NaN.
    """

    run: Ints
    rung: Ints
    low: Floats
    high: Floats
    low_atom: Floats
    high_atom: Floats


def plain_spans(outcomes: Floats, runs: Runs, chosen: Ints, ranks: Ints, kind: IntervalType) -> Spans:
    """One span for each `chosen` run. `ranks` holds each run's k, which is at most its size."""
    count = len(chosen)
    low, high = np.full(count, -np.inf), np.full(count, np.inf)
    low_atom, high_atom = np.full(count, np.nan), np.full(count, np.nan)
    spare = (runs.size - ranks)[chosen]  # every end is decided by the outer `spare + 1` rows of a side
    for part in sorted_slices(outcomes, runs.start[chosen], runs.size[chosen], spare + 1):
        at, run = part.index, chosen[part.index]
        if kind == "symmetric":
            low[at], low_atom[at] = _symmetric_end(
                part.values, part.stop - 1, part.start, -1, runs, run, spare[at]
            )
            high[at], high_atom[at] = _symmetric_end(
                part.values, part.start, part.stop - 1, 1, runs, run, spare[at]
            )
            continue
        if kind != "upper":
            low_atom[at] = part.values[part.start + spare[at]]
            low[at] = low_atom[at] - runs.centre[run]
        if kind != "lower":
            high_atom[at] = part.values[part.stop - 1 - spare[at]]
            high[at] = high_atom[at] - runs.centre[run]
    return Spans(chosen, np.zeros(count, dtype=np.int64), low, high, low_atom, high_atom)


def _symmetric_end(
    values: Floats, bottom: Ints, top: Ints, sign: int, runs: Runs, run: Ints, final: Ints
) -> tuple[Floats, Floats]:
    """The upper end (`sign` 1, `bottom` at each run's least value) or its mirror image, and its atom.

    A row starts to score less than the new row at the larger of its outcome and its reflection
    `(2S - (w + 1) Y) / (w - 1)`. The k-th smallest of these thresholds is the least, over the windows
    0 to `final` of k sorted rows, of the larger of the window's top and its bottom's reflection. One
    rises with the window and the other falls, so bisection finds where they cross.
    """
    size, centre = runs.size[run].astype(np.float64), runs.centre[run]
    twice, mean, more, fewer = 2 * sign * runs.total[run], sign * runs.mean[run], size + 1, size - 1
    first_top = top - sign * final

    def centred(origin: Ints, window: Ints) -> Floats:
        return values.take(origin + window) - centre if sign > 0 else centre - values.take(origin - window)

    def reflection(window: Ints) -> Floats:
        value = centred(bottom, window)
        return np.where(value >= mean, value, (twice - more * value) / fewer)

    before = np.full_like(final, -1)  # the last window known to come before the crossing
    for bit in reversed(range(int(final.max() + 1).bit_length())):
        window = np.minimum(before + (1 << bit), final)
        np.copyto(before, window, where=centred(first_top, window) < reflection(window))
    window = np.minimum(before + 1, final)
    direct = np.where(before < final, centred(first_top, window), np.inf)
    reflected = np.where(before >= 0, reflection(np.maximum(before, 0)), np.inf)
    atom = np.where(direct <= reflected, values.take(first_top + sign * window), np.nan)
    return sign * np.minimum(direct, reflected), atom
