"""Answers: many as arrays, one as a record, and either as the API writes it."""

import math
from dataclasses import dataclass
from enum import IntFlag
from typing import Any, NamedTuple, TypeAlias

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

    def each(self) -> list[Answer]:
        """The answers one by one."""
        return list(map(Answer, *(getattr(self, name).tolist() for name in Answer._fields)))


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
    columns = ([end if math.isfinite(end) else None for end in column.tolist()] for column in ends)
    answers = map(Answer, results.point.tolist(), *columns, results.flags.tolist())
    return list(map(plain_answer, answers))
