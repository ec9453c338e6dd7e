"""What a caller wants from one file, and within which limits."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from enum import Enum, auto
from functools import cached_property

from . import matching, refusals
from .matching import Matches, fold
from .options import ReadOptions
from .roles import OUTCOME, PREDICTION, ROLES, Role

MAX_COLUMNS = 16_384  # As many as a sheet of Excel has.


class Need(Enum):
    """When a column is read. One that an option names is read under each of these."""

    ESSENTIAL = auto()
    """The file is refused without it."""
    IF_PRESENT = auto()
    """A usual header is enough."""
    IF_NAMED = auto()
    """Only an option brings it in."""


@dataclass(frozen=True)
class Request:
    """One read of one file. A role that is not among the `needs` is never read."""

    options: ReadOptions
    needs: Mapping[Role, Need]
    max_bytes: int
    max_rows: int
    id_column: str | None = None
    every_column: bool = False

    def named(self, role: Role) -> str | None:
        """The header that the user gave the role, if any."""
        name: str | None = getattr(self.options, role.option, self.id_column)
        return name

    @cached_property
    def roles(self) -> tuple[Role, ...]:
        """The roles to look for."""
        return tuple(filter(self._is_wanted, ROLES))

    def _is_wanted(self, role: Role) -> bool:
        if role not in self.needs or (role.ignored_by and getattr(self.options, role.ignored_by)):
            return False
        return self.needs[role] is not Need.IF_NAMED or self.named(role) is not None

    @cached_property
    def essential(self) -> tuple[Role, ...]:
        """The roles by which a header is recognised."""
        return tuple(role for role in self.roles if self.needs[role] is Need.ESSENTIAL)

    @cached_property
    def _folded(self) -> dict[Role, set[str]]:
        """The headers that each role answers to."""
        folded = {}
        for role in self.roles:
            name = self.named(role)
            folded[role] = set(map(fold, [name] if name else role.usual + role.fallback))
        return folded

    def may_use(self, name: str) -> bool:
        """Whether some role could come from a column of this name."""
        return any(fold(name) in names for names in self._folded.values())

    def score(self, header: Sequence[str]) -> int:
        """How many essential roles the header names."""
        names = set(map(fold, header))
        return sum(not names.isdisjoint(self._folded[role]) for role in self.essential)

    def recognises(self, header: Sequence[str]) -> bool:
        return self.score(header) == len(self.essential)

    def match(self, header: Sequence[str]) -> Matches:
        """Options choose first, and usual names then find the other roles among the columns left."""
        check_width(len(header))
        matches = Matches()
        for role in self.roles:
            if (name := self.named(role)) is not None:
                matches.positions[role] = matching.by_option(header, role, name)
        taken = matches.used()
        free = {position: fold(name) for position, name in enumerate(header) if position not in taken}
        for role in self.roles:
            if role not in matches and (position := matching.by_usual_name(header, free, role)) is not None:
                matches.positions[role] = (position,)
        for role in self.essential:
            if role not in matches:
                raise matching.missing(header, role)
        if matches.positions[PREDICTION] == matches.positions.get(OUTCOME):
            raise refusals.ambiguous(
                "prediction_column and outcome_column name the same column. Name two different ones."
            )
        return matches

    def number_positions(self, header: Sequence[str]) -> list[int]:
        """Where the numbers stand that every row must have."""
        matches = self.match(header)
        return [matches.first(role) for role in self.essential if role.is_number and role in matches]

    def kept(self, header: Sequence[str], matches: Matches) -> list[int]:
        """The positions of the columns to load."""
        return list(range(len(header))) if self.every_column else sorted(matches.used())

    def check_rows(self, count: int) -> None:
        if count > self.max_rows:
            raise refusals.too_many_rows(self.max_rows)

    def check_bytes(self, count: int) -> None:
        if count > self.max_bytes:
            raise refusals.expands(self.max_bytes)


def check_width(count: int) -> None:
    if count > MAX_COLUMNS:
        raise refusals.too_large(f"The table has more than {MAX_COLUMNS:,} columns")
