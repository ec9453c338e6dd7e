"""What a caller wants from a file, and which of its headers supply that."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from ..errors import RefusalError
from . import refusals
from .options import ReadOptions
from .refusals import listed, shown

MAX_COLUMNS = 16_384

USUAL_NAMES = {
    "prediction": (
        *("prediction", "predictions", "predicted", "predicted_value", "pred", "preds", "y_pred"),
        *("y_predicted", "y_hat", "forecast", "forecasts"),
    ),
    "outcome": (
        *("outcome", "outcomes", "actual", "actuals", "actual_value", "observed", "y_true", "y_obs"),
        *("y_actual", "y_test", "truth", "ground_truth", "true_value"),
    ),
    # These two change the model, so only their own names are picked up.
    "group": ("group", "groups"),
    "scale": ("scale", "scales"),
}
FALLBACK_NAMES = {"outcome": ("y", "target", "label")}
"""Names that often mean something else, and so count only where no usual name is present."""

_IGNORED = re.compile(r"[\s_.\-\ufeff\u200b]+")


def fold(name: str) -> str:
    """A header without what people vary: letter case, spaces and word separators.

    >>> fold(" Y-Pred ")
    'ypred'
    """
    return _IGNORED.sub("", unicodedata.normalize("NFKC", name[:1000]).casefold())


@dataclass(frozen=True)
class Request:
    """One read of one file. A role is "prediction", "outcome", "group", "scale" or "id"."""

    options: ReadOptions
    max_bytes: int
    max_rows: int
    need_outcome: bool = True
    id_column: str | None = None
    every_column: bool = False

    @cached_property
    def named(self) -> dict[str, str | None]:
        """Each role to look for, with the header that the user gave it, if any."""
        roles = {"prediction": self.options.prediction_column}
        if self.need_outcome:
            roles["outcome"] = self.options.outcome_column
        if not self.options.ignore_group:
            roles["group"] = self.options.group_column
        if not self.options.ignore_scale:
            roles["scale"] = self.options.scale_column
        if self.id_column is not None:
            roles["id"] = self.id_column
        return roles

    @cached_property
    def essential(self) -> tuple[str, ...]:
        """The roles by which a header is recognised."""
        return ("prediction", "outcome") if self.need_outcome else ("prediction",)

    @cached_property
    def _folded(self) -> dict[str, set[str]]:
        return {
            role: {fold(name)} if name else set(map(fold, USUAL_NAMES[role] + FALLBACK_NAMES.get(role, ())))
            for role, name in self.named.items()
            if name or role in USUAL_NAMES
        }

    def may_use(self, name: str) -> bool:
        """Whether some role could come from a column of this name."""
        return any(fold(name) in names for names in self._folded.values())

    def score(self, header: Sequence[str]) -> int:
        """How many essential roles the header names."""
        names = set(map(fold, header))
        return sum(not names.isdisjoint(self._folded[role]) for role in self.essential)

    def recognises(self, header: Sequence[str]) -> bool:
        return self.score(header) == len(self.essential)

    def match(self, header: Sequence[str]) -> dict[str, int]:
        """The position in the header of each role that it supplies."""
        check_width(len(header))
        roles = {role: _by_name(header, role, name) for role, name in self.named.items() if name is not None}
        taken = set(roles.values())
        free = {index: fold(name) for index, name in enumerate(header) if index not in taken}
        for role in self.named:
            if role not in roles and (index := _by_custom(header, free, role)) is not None:
                roles[role] = index
        for role in self.essential:
            if role not in roles:
                raise _missing(header, role)
        if roles["prediction"] == roles.get("outcome"):
            raise refusals.ambiguous(
                "prediction_column and outcome_column name the same column. Name two different ones."
            )
        return roles

    def kept(self, header: Sequence[str], roles: dict[str, int]) -> list[int]:
        """The positions of the columns to load."""
        return list(range(len(header))) if self.every_column else sorted(set(roles.values()))

    def check_rows(self, count: int) -> None:
        if count > self.max_rows:
            raise refusals.too_many_rows(self.max_rows)

    def check_bytes(self, count: int) -> None:
        if count > self.max_bytes:
            raise refusals.expands(self.max_bytes)


def check_width(count: int) -> None:
    if count > MAX_COLUMNS:
        raise refusals.too_large(f"The table has more than {MAX_COLUMNS:,} columns")


def _by_name(header: Sequence[str], role: str, name: str) -> int:
    found = [index for index, cell in enumerate(header) if cell == name]
    found = found or [index for index, cell in enumerate(header) if cell and fold(cell) == fold(name)]
    if not found:
        raise refusals.missing_column(
            f"{role}_column is {shown(name)}, but no column has that name. {_contents(header)}"
        )
    return _only(header, found, role)


def _by_custom(header: Sequence[str], free: dict[int, str], role: str) -> int | None:
    for names in (USUAL_NAMES[role], FALLBACK_NAMES.get(role, ())):
        folded = set(map(fold, names))
        if found := [index for index, name in free.items() if name in folded]:
            return _only(header, found, role)
    return None


def _only(header: Sequence[str], found: list[int], role: str) -> int:
    if len(found) == 1:
        return found[0]
    names = [header[index] for index in found]
    cure = f"Choose one with {role}_column." if len(set(names)) == len(names) else "Rename or remove one."
    raise refusals.ambiguous(f"{len(found)} columns could hold the {role}s: {listed(names)}. {cure}")


def _missing(header: Sequence[str], role: str) -> RefusalError:
    return refusals.missing_column(
        f"No {role} column was found. {_contents(header)} "
        f"Give its header as {role}_column, or name it '{role}' in a header above the data."
    )


def _contents(header: Sequence[str]) -> str:
    names = [name for name in header if name]
    return f"The header has {listed(names)}." if names else "The file has no header."
