"""Which rows are bad, and what to say of them."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..core.settings import MAX_MAGNITUDE, MIN_SCALE
from . import refusals
from .grid import UNCALCULATED, Grid
from .refusals import shown
from .roles import Kind, Role
from .values import labels
from .values.notation import DATABASE_NULL

_TOTAL = re.compile(
    r"(?i)\W*(grand |sub)?(totals?|totale|totaal|sum|summe|somme|suma|gesamt\w*|итого|合计|合計)\W*"
)
_LONGEST_TOTAL = 50  # Characters that can hold such a word. The bound keeps the pattern quick.
_TOTAL_TOLERANCE = 0.01  # The rows and their total may each have been rounded for display.


@dataclass(frozen=True)
class Check:
    """The rows that break one rule, and what to say of one of them."""

    bad: NDArray[np.bool_]
    complaint: Callable[[int], str]


def of_rows(grid: Grid, numbers: NDArray[np.float64]) -> Iterator[Check]:
    """Rows that do not line up with the header, and a last one whose number is the total of the others."""
    ragged = np.zeros(len(numbers), np.bool_)
    ragged[list(grid.ragged)] = True
    yield Check(ragged, grid.ragged.__getitem__)
    if any(isinstance(cell, str) and _TOTAL.fullmatch(cell[:_LONGEST_TOTAL]) for cell in grid.last_row):
        others = numbers[:-1][np.abs(numbers[:-1]) <= MAX_MAGNITUDE]
        is_sum = abs(numbers[-1] - others.sum()) <= _TOTAL_TOLERANCE * np.abs(others).sum()
        totals = np.zeros(len(numbers), np.bool_)
        totals[-1] = len(others) > 1 and is_sum
        yield Check(totals, lambda _: "it holds the totals of the rows above")


def of_numbers(grid: Grid, role: Role, values: NDArray[np.float64]) -> Check:
    least = -MAX_MAGNITUDE
    rule = "a number from -1e100 to 1e100"
    if role.kind is Kind.POSITIVE_NUMBER:
        least = MIN_SCALE
        rule = f"a {role.name} from 1e-100 to 1e100"
    good = (values >= least) & (values <= MAX_MAGNITUDE)
    return Check(
        ~good, lambda row: _complaint(grid, role, row, "a number" if np.isnan(values[row]) else rule)
    )


def of_labels(grid: Grid, role: Role, values: NDArray[Any]) -> Check:
    return Check(~values.astype(np.bool_), lambda row: _complaint(grid, role, row, labels.RULE))


def _complaint(grid: Grid, role: Role, row: int, rule: str) -> str:
    position = grid.matches.first(role)
    text = grid.columns[position].text_at(row).strip()
    column = f"column {shown(grid.header[position])}"
    if text == UNCALCULATED:
        cure = "open the workbook in a spreadsheet, recalculate it and save it"
        return f"{column} holds {shown(text)}, a formula that was never calculated ({cure})"
    if not text:
        fault = "is empty"
    elif text == DATABASE_NULL:
        fault = f"holds {text}, a database's mark for a missing value"
    else:
        fault = f"holds {shown(text)}, which is not {rule}"
    hint = f" (set {role.ignored_by} if the column is not meant as {role.field})" if role.ignored_by else ""
    return f"{column} {fault}{hint}"


def first_fault(grid: Grid, checks: list[Check], bad: NDArray[np.bool_]) -> str:
    """The place of the first of the `bad` rows, and what is wrong there."""
    row = int(bad.argmax())
    complaint = next(check for check in checks if check.bad[row]).complaint(row)
    return f"{grid.places.where(row)}: {complaint}."


def good_rows(grid: Grid, checks: list[Check], *, skip: bool) -> NDArray[np.bool_]:
    """The rows that pass every check. The others are noted in the grid, or else the file is refused."""
    bad: NDArray[np.bool_] = np.logical_or.reduce([check.bad for check in checks])
    if not bad.any():
        return ~bad
    first = first_fault(grid, checks, bad)
    share = f"{int(bad.sum()):,} of {len(bad):,}"
    if bad.all():
        raise refusals.bad_row(f"No row can be read. See {first} Correct the rows, or choose other columns.")
    if not skip:
        raise refusals.bad_row(
            f"Cannot read {first} Correct or remove the bad rows ({share}), "
            "or set skip_bad_rows to leave them out."
        )
    grid.notes.append(f"Bad rows were skipped ({share}). The first is {first}")
    return ~bad
