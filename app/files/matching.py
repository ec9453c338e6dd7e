"""Which column of a header has which role."""

import csv
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, field

from ..errors import RefusalError
from . import refusals
from .refusals import listed, shown
from .roles import Kind, Role

_IGNORED = re.compile(r"[\s_.\-\ufeff\u200b]+")
_LONGEST_FOLDED = 1000  # Far beyond any header that an option can name, and it bounds the work on a cell.


def fold(name: str) -> str:
    """A header without what people vary: letter case, spaces and word separators.

    >>> fold(" Y-Pred ")
    'ypred'
    """
    return _IGNORED.sub("", unicodedata.normalize("NFKC", name[:_LONGEST_FOLDED]).casefold())


@dataclass
class Matches:
    """The positions in a header of each role that it supplies."""

    positions: dict[Role, tuple[int, ...]] = field(default_factory=dict)
    essential: tuple[Role, ...] = ()
    tentative: set[Role] = field(default_factory=set)
    """The roles to leave unread if their column has any fault."""
    problems: dict[Role, str] = field(default_factory=dict)
    """Why a role is left unread, where that does not refuse the file."""

    def __contains__(self, role: Role) -> bool:
        return role in self.positions

    def first(self, role: Role) -> int:
        return self.positions[role][0]

    def used(self) -> list[int]:
        """Every position that has a role."""
        return self._of(list(self.positions))

    def firm(self) -> list[int]:
        """The positions that the file cannot be read without."""
        return self._of([role for role in self.positions if role not in self.tentative])

    def _of(self, roles: list[Role]) -> list[int]:
        return list(dict.fromkeys(position for role in roles for position in self.positions[role]))

    def leave(self, role: Role, problem: str) -> None:
        self.positions.pop(role, None)
        self.problems[role] = problem


def parts_of(role: Role, name: str) -> list[str]:
    """The headers that an option lists, if the role can be joined from several. They are split as CSV is."""
    if role.kind is not Kind.LABEL or "," not in name:
        return []
    return [part.strip() for part in next(csv.reader([" ".join(name.splitlines())], skipinitialspace=True))]


def by_option(header: Sequence[str], role: Role, name: str) -> tuple[int, ...]:
    """The columns that the user named. A header that holds a comma beats a list of headers."""
    names = [name] if _called(header, name) else parts_of(role, name) or [name]
    positions = []
    for part in names:
        found = _called(header, part) if part else []
        if not found:
            lacking = "that name" if part == name else f"that name or the name {shown(part)}"
            raise refusals.missing_column(
                f"{role.option} is {shown(name)}, but no column has {lacking}. {_contents(header)}"
            )
        positions.append(_only(header, found, role))
    return tuple(positions)


def by_usual_name(header: Sequence[str], free: dict[int, str], role: Role) -> int | None:
    """The column that the role's own names point to. `free` has the folded headers that no option took."""
    for names in (role.usual, role.fallback):
        folded = set(map(fold, names))
        if found := [position for position, name in free.items() if name in folded]:
            return _only(header, found, role)
    return None


def missing(header: Sequence[str], role: Role) -> RefusalError:
    return refusals.missing_column(
        f"No {role.name} column was found. {_contents(header)} "
        f"Give its header as {role.option}, or name it '{role.name}' in a header above the data."
    )


def _called(header: Sequence[str], name: str) -> list[int]:
    """An exact name beats a similar one."""
    exact = [position for position, cell in enumerate(header) if cell == name]
    folded = fold(name)
    return exact or [position for position, cell in enumerate(header) if cell and fold(cell) == folded]


def _only(header: Sequence[str], found: list[int], role: Role) -> int:
    if len(found) == 1:
        return found[0]
    names = [header[position] for position in found]
    cure = f"Choose one with {role.option}." if len(set(names)) == len(names) else "Rename or remove one."
    raise refusals.ambiguous(f"{len(found)} columns could hold the {role.field}: {listed(names)}. {cure}")


def _contents(header: Sequence[str]) -> str:
    names = [name for name in header if name]
    return f"The header has {listed(names)}." if names else "The file has no header."
