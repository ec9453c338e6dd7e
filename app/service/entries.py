"""The three kinds of online write, and what comes of one."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TypeAlias


@dataclass(frozen=True)
class Rows:
    """Predictions with what was sent beside them. `served` has a packed scored row for each, or None."""

    predictions: Sequence[float]
    groups: Sequence[str] | None
    scales: Sequence[float] | None
    ids: Sequence[str] | None
    served: Sequence[bytes | None] = ()


@dataclass(frozen=True)
class Observations:
    """Pairs to append."""

    rows: Rows
    outcomes: Sequence[float]


@dataclass(frozen=True)
class Outcomes:
    """Outcomes of earlier predictions."""

    ids: Sequence[str]
    outcomes: Sequence[float]


Entry: TypeAlias = Rows | Observations | Outcomes
"""`Rows` alone are predictions to record."""


@dataclass
class Receipt:
    """What became of an entry's rows."""

    accepted: int = 0
    duplicates: int = 0
    conflicting_ids: list[str] = field(default_factory=list)
    unknown_ids: list[str] = field(default_factory=list)
    unusable_ids: list[str] = field(default_factory=list)
