"""From a grid to checked numbers and labels: the rules that every format shares."""

import re
import unicodedata
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow.compute as pc
from numpy.typing import NDArray

from . import refusals
from .grid import UNCALCULATED, Column, Grid, mask
from .options import DECIMAL_MARKS, ReadOptions
from .refusals import shown
from .results import Columns, Places
from .values.numbers import NumberColumn, decimal_mark

MAX_MAGNITUDE = 1e100
MIN_SCALE = 1e-100
MAX_LABEL = 256

_TOTAL = re.compile(
    r"(?i)\W*(grand |sub)?(totals?|totale|totaal|sum|summe|somme|suma|gesamt\w*|итого|合计|合計)\W*"
)


@dataclass(frozen=True)
class Parsed:
    """The values of the good rows, by role. `good` marks those rows in the grid."""

    numbers: dict[str, NDArray[np.float64]]
    labels: dict[str, list[str]]
    good: NDArray[np.bool_]
    columns: Columns
    places: Places
    decimal: str
    notes: tuple[str, ...]

    @property
    def skipped_rows(self) -> int:
        return int((~self.good).sum())


@dataclass(frozen=True)
class _Check:
    """The rows that break one rule, and what to say of one of them."""

    bad: NDArray[np.bool_]
    complaint: Callable[[int], str]


def parse(grid: Grid, options: ReadOptions) -> Parsed:
    if len(grid.places.numbers) == 0:
        raise refusals.unreadable("The file has a header but no rows. It needs at least one.")
    numbers, decimal = _numbers(grid, options)
    labels = {role: _labels(grid.columns[grid.roles[role]]) for role in ("group", "id") if role in grid.roles}
    checks = [*_row_checks(grid, numbers["prediction"])]
    checks += [_number_check(grid, role, values) for role, values in numbers.items()]
    checks += [_label_check(grid, role, values) for role, values in labels.items()]
    good, notes = _good_rows(grid, checks, options.skip_bad_rows)
    names = {role: grid.header[position] for role, position in grid.roles.items()}
    kept: dict[str, list[str]] = {role: values[good].tolist() for role, values in labels.items()}
    return Parsed(
        numbers={role: values[good] for role, values in numbers.items()},
        labels=kept,
        good=good,
        columns=Columns(names["prediction"], names.get("outcome"), names.get("group"), names.get("scale")),
        places=replace(grid.places, numbers=grid.places.numbers[good]),
        decimal=decimal,
        notes=(*grid.notes, *notes, *_near_twins(kept.get("group", []))),
    )


def _numbers(grid: Grid, options: ReadOptions) -> tuple[dict[str, NDArray[np.float64]], str]:
    columns = {
        role: NumberColumn.of(grid.columns[grid.roles[role]], truth_values=role == "outcome")
        for role in ("prediction", "outcome", "scale")
        if role in grid.roles
    }
    if options.decimal is not None:
        decimal = DECIMAL_MARKS[options.decimal]
    else:
        decimal = decimal_mark(list(columns.values()), grid.places, point_is_usual=grid.point_is_usual)
    return {role: column.values(decimal) for role, column in columns.items()}, decimal


def _labels(column: Column) -> NDArray[Any]:
    """Each cell trimmed and with its accents composed, or None where it cannot be a label."""
    encoded = pc.dictionary_encode(column.as_text().combine_chunks())
    distinct = [
        unicodedata.normalize("NFC", text.strip()[: 8 * MAX_LABEL]) for text in encoded.dictionary.to_pylist()
    ]
    valid = [text if _is_label(text) else None for text in distinct]
    labels: NDArray[Any] = np.array(valid, dtype=object)[encoded.indices.to_numpy()]
    labels[_rounded(column)] = None
    return labels


def _is_label(text: str) -> bool:
    return 0 < len(text) <= MAX_LABEL and "\0" not in text and text != UNCALCULATED


def _near_twins(groups: list[str]) -> Iterator[str]:
    """A note on the first two labels that are probably one group typed in two ways."""
    seen: dict[str, str] = {}
    for label in dict.fromkeys(groups):
        twin = seen.setdefault(unicodedata.normalize("NFKC", label).casefold().rstrip("."), label)
        if twin != label:
            yield f"{shown(twin)} and {shown(label)} are separate groups. If they are one, spell them alike."
            return


def _rounded(column: Column) -> NDArray[np.bool_]:
    """Stored numbers too long for a spreadsheet's 15 digits, or not finite: as labels they would merge."""
    return mask(pc.invert(pc.less(pc.abs(column.floats), 1e15)))


def _row_checks(grid: Grid, predictions: NDArray[np.float64]) -> Iterator[_Check]:
    ragged = np.zeros(len(predictions), np.bool_)
    ragged[list(grid.ragged)] = True
    yield _Check(ragged, grid.ragged.__getitem__)
    if any(isinstance(cell, str) and _TOTAL.fullmatch(cell[:50]) for cell in grid.last_row):
        others = predictions[:-1][np.abs(predictions[:-1]) <= MAX_MAGNITUDE]
        totals = np.zeros(len(predictions), np.bool_)
        totals[-1] = len(others) > 1 and abs(predictions[-1] - others.sum()) <= 0.01 * np.abs(others).sum()
        yield _Check(totals, lambda _: "it holds the totals of the rows above")


def _number_check(grid: Grid, role: str, values: NDArray[np.float64]) -> _Check:
    if role == "scale":
        good, rule = (values >= MIN_SCALE) & (values <= MAX_MAGNITUDE), "a scale from 1e-100 to 1e100"
    else:
        good, rule = np.abs(values) <= MAX_MAGNITUDE, "a number from -1e100 to 1e100"
    return _Check(
        ~good, lambda row: _complaint(grid, role, row, "a number" if np.isnan(values[row]) else rule)
    )


def _label_check(grid: Grid, role: str, labels: NDArray[Any]) -> _Check:
    rule = f"a label: 1 to {MAX_LABEL} characters with no NUL, or a number of up to 15 digits"
    return _Check(~labels.astype(np.bool_), lambda row: _complaint(grid, role, row, rule))


def _complaint(grid: Grid, role: str, row: int, rule: str) -> str:
    position = grid.roles[role]
    text = grid.columns[position].text_at(row).strip()
    fault = f"holds {shown(text)}, which is not {rule}" if text else "is empty"
    hint = f" (set ignore_{role} if the column is not meant as {role}s)" if role in ("group", "scale") else ""
    return f"column {shown(grid.header[position])} {fault}{hint}"


def _good_rows(grid: Grid, checks: list[_Check], skip: bool) -> tuple[NDArray[np.bool_], list[str]]:
    """The rows that pass every check, and a note on the others; or the refusal of the first bad one."""
    bad = np.logical_or.reduce([check.bad for check in checks])
    if not bad.any():
        return ~bad, []
    row = int(bad.argmax())
    complaint = next(check for check in checks if check.bad[row]).complaint(row)
    first, share = f"{grid.places.where(row)}: {complaint}.", f"{int(bad.sum()):,} of {len(bad):,}"
    if bad.all():
        raise refusals.bad_row(f"No row can be read. See {first} Correct the rows, or choose other columns.")
    if not skip:
        raise refusals.bad_row(
            f"Cannot read {first} Correct or remove the bad rows ({share}), "
            "or set skip_bad_rows to leave them out."
        )
    return ~bad, [f"Bad rows were skipped ({share}). The first is {first}"]
