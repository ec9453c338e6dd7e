"""Which column of a header has which role."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, field

from ..errors import RefusalError
from . import refusals
from .refusals import listed, shown
from .roles import Role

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

    def __contains__(self, role: Role) -> bool:
        return role in self.positions

    def first(self, role: Role) -> int:
        return self.positions[role][0]

    def used(self) -> list[int]:
        """Every position that has a role, in the order of the roles."""
        return list(dict.fromkeys(position for found in self.positions.values() for position in found))


def by_option(header: Sequence[str], role: Role, name: str) -> tuple[int, ...]:
    """The column that the user named."""
    found = _called(header, name)
    if not found:
        raise refusals.missing_column(
            f"{role.option} is {shown(name)}, but no column has that name. {_contents(header)}"
        )
    return (_only(header, found, role),)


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
