"""From a grid to checked values: the rules that every format shares."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import checks, refusals
from .grid import Grid
from .options import DECIMAL_MARKS, ReadOptions
from .request import Request
from .results import Places
from .roles import GROUP, PREDICTION, Kind, Role
from .values.hard_labels import hard_label_notes
from .values.labels import group_notes, labels_of
from .values.numbers import NumberColumn, decimal_mark


@dataclass(frozen=True)
class Parsed:
    """The values of the good rows: floats in arrays, and labels in lists. `good` marks them in the grid."""

    values: dict[Role, Any]
    good: NDArray[np.bool_]
    places: Places
    decimal: str
    notes: tuple[str, ...]


def parse(grid: Grid, request: Request) -> Parsed:
    if len(grid.places.numbers) == 0:
        raise refusals.unreadable("The file has a header but no rows. It needs at least one.")
    roles = [role for role in request.roles if role in grid.matches]
    numbers = {role: _number_column(grid, role) for role in roles if role.is_number}
    decimal = _decimal(grid, list(numbers.values()), request.options)
    cells: dict[Role, NDArray[Any]] = {role: column.values(decimal) for role, column in numbers.items()}
    rules = [*checks.of_rows(grid, next(iter(cells.values())))]
    rules += [checks.of_numbers(grid, role, values) for role, values in cells.items()]
    for role in roles:
        if not role.is_number:
            cells[role] = labels_of(grid.columns[grid.matches.first(role)])
            rules.append(checks.of_labels(grid, role, cells[role]))
    good = checks.good_rows(grid, rules, skip=request.options.skip_bad_rows)
    values = {role: _kept(column, good) for role, column in cells.items()}
    notes = (*grid.notes, *_notes(grid, request, values))
    return Parsed(values, good, replace(grid.places, numbers=grid.places.numbers[good]), decimal, notes)


def _number_column(grid: Grid, role: Role) -> NumberColumn:
    column = grid.columns[grid.matches.first(role)]
    return NumberColumn.of(column, truth_values=role.kind is Kind.NUMBER_OR_TRUTH)


def _decimal(grid: Grid, columns: list[NumberColumn], options: ReadOptions) -> str:
    if options.decimal is not None:
        return DECIMAL_MARKS[options.decimal]
    return decimal_mark(columns, grid.places, point_is_usual=grid.point_is_usual)


def _kept(values: NDArray[Any], good: NDArray[np.bool_]) -> Any:
    kept = values if good.all() else values[good]
    return kept.tolist() if kept.dtype == object else kept


def _notes(grid: Grid, request: Request, values: dict[Role, Any]) -> Iterator[str]:
    """On values that break no rule, but are probably not what was meant."""
    yield from group_notes(values.get(GROUP, ()))
    if PREDICTION in values and request.named(PREDICTION) is None:
        used = grid.matches.used()
        others = [name for position, name in enumerate(grid.header) if position not in used]
        yield from hard_label_notes(grid.name_of(PREDICTION), values[PREDICTION], others)
