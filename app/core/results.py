"""Answers: many as arrays, one as a record, and either as the API writes it."""

from dataclasses import dataclass, replace
from enum import IntFlag
from typing import Any, NamedTuple, TypeAlias, cast

import numpy as np

from .numerics.arrays import Bits, Floats
from .settings import Settings

Plain: TypeAlias = dict[str, Any]
"""A JSON object."""


class Flag(IntFlag):
    """What a caller should know about a result."""

    EXTRAPOLATED = 1
    UNBOUNDED = 2
    POOLED = 4
    ADAPTIVE = 8


FLAG_NAMES = tuple(tuple(str(flag.name).lower() for flag in Flag(bits)) for bits in range(1 << len(Flag)))
"""The names in each combination of flags."""


class Answer(NamedTuple):
    """One row of `Results`, as Python numbers."""

    point: float
    venn_abers_lower: float
    venn_abers_upper: float
    lower: float
    upper: float
    flags: int


@dataclass(frozen=True)
class Results:
    """One answer for each prediction. An end with no bound is infinite; `flags` holds `Flag` bits."""

    point: Floats
    venn_abers_lower: Floats
    venn_abers_upper: Floats
    lower: Floats
    upper: Floats
    flags: Bits

    # No fields here, so that `vars` and `astuple` have the six arrays alone unless more was asked for.
    quantiles = cast("Floats | None", None)
    intervals = cast("Floats | None", None)
    exceedance = cast("Floats | None", None)

    def between(self, start: int, stop: int) -> "Results":
        """The results of these rows."""
        sliced = {name: values[start:stop] for name, values in vars(self).items() if values is not None}
        return replace(self, **sliced)

    def each(self) -> list[Answer]:
        """The answers one by one."""
        return list(map(Answer, *(getattr(self, name).tolist() for name in Answer._fields)))


@dataclass(frozen=True)
class ResultsWithDistribution(Results):
    """`quantiles` is by (row, quantile), and `intervals` by (row, alpha, end). Each is None if not asked."""

    quantiles: Floats | None = None
    intervals: Floats | None = None
    exceedance: Floats | None = None


def unanswered(predictions: Floats, settings: Settings) -> Results:
    """The results where no pair speaks for a row: the point is the prediction, and nothing is bounded."""
    low, high = settings.bounds
    count = len(predictions)
    return Results(
        point=predictions + 0.0,
        venn_abers_lower=np.full(count, low),
        venn_abers_upper=np.full(count, high),
        lower=np.full(count, low),
        upper=np.full(count, high),
        flags=np.full(count, Flag.UNBOUNDED, dtype=np.uint8),
    )


def plain_answer(answer: Answer) -> Plain:
    """A result as the API writes it, but with infinite ends, which orjson writes as null."""
    point, least, most, lower, upper, flags = answer
    return {
        "point": point,
        "venn_abers": {"lower": least, "upper": most},
        "interval": {"lower": lower, "upper": upper},
        "flags": FLAG_NAMES[flags],
    }


def plain_results(results: Results) -> list[Plain]:
    """Each result as the API writes it, with None for an end that has no bound."""
    ends = (results.venn_abers_lower, results.venn_abers_upper, results.lower, results.upper)
    answers = map(Answer, results.point.tolist(), *map(_with_nulls, ends), results.flags.tolist())
    plain = list(map(plain_answer, answers))
    if results.quantiles is not None:
        for result, quantiles in zip(plain, _with_nulls(results.quantiles), strict=True):
            result["quantiles"] = quantiles
    if results.intervals is not None:
        for result, intervals in zip(plain, _with_nulls(results.intervals), strict=True):
            result["intervals"] = [{"lower": lower, "upper": upper} for lower, upper in intervals]
    if results.exceedance is not None:
        for result, chance in zip(plain, results.exceedance.tolist(), strict=True):
            result["exceedance"] = chance
    return plain


def _with_nulls(values: Floats) -> list[Any]:
    """Nested lists, with None for an infinite value."""
    listed: list[Any] = np.where(np.isfinite(values), values, np.array(None)).tolist()
    return listed
