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
    for part in sorted_slices(outcomes, runs.start[chosen], runs.size[chosen]):
        at, run = part.index, chosen[part.index]
        size, rank = runs.size[run], ranks[run]
        if kind == "symmetric":
            low[at], low_atom[at] = _symmetric_end(part.values, part.start + size - 1, -1, runs, run, rank)
            high[at], high_atom[at] = _symmetric_end(part.values, part.start, 1, runs, run, rank)
            continue
        if kind != "upper":
            low_atom[at] = part.values[part.start + size - rank]
            low[at] = low_atom[at] - runs.centre[run]
        if kind != "lower":
            high_atom[at] = part.values[part.start + rank - 1]
            high[at] = high_atom[at] - runs.centre[run]
    return Spans(chosen, np.zeros(count, dtype=np.int64), low, high, low_atom, high_atom)


def _symmetric_end(
    values: Floats, origin: Ints, sign: int, runs: Runs, run: Ints, rank: Ints
) -> tuple[Floats, Floats]:
    """The upper end (`sign` 1, `origin` at each run's least value) or its mirror image, and its atom.

    A row starts to score less than the new row at the larger of its outcome and its reflection
    `(2S - (w + 1) Y) / (w - 1)`. The k-th smallest of these thresholds is the least, over windows of k
    sorted rows, of the larger of the window's top and its bottom's reflection. One rises with the
    window and the other falls, so bisection finds where they cross.
    """
    size, centre = runs.size[run], runs.centre[run]
    total, mean = sign * runs.total[run], sign * runs.mean[run]

    def centred(position: Ints) -> Floats:
        return sign * (values.take(origin + sign * position) - centre)

    def reflection(position: Ints) -> Floats:
        value = centred(position)
        return np.where(value >= mean, value, (2 * total - (size + 1) * value) / (size - 1))

    final = size - rank
    first, last = np.zeros_like(final), final + 1
    for _ in range(int(last.max()).bit_length()):
        middle = np.minimum((first + last) // 2, final)
        crossed = centred(middle + rank - 1) >= reflection(middle)
        first, last = np.where(crossed, first, middle + 1), np.where(crossed, middle, last)
    top = np.minimum(first, final) + rank - 1
    direct = np.where(first <= final, centred(top), np.inf)
    reflected = np.where(first > 0, reflection(np.maximum(first - 1, 0)), np.inf)
    atom = np.where(direct <= reflected, values.take(origin + sign * top), np.nan)
    return sign * np.minimum(direct, reflected), atom
