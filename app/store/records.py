"""Ids: predictions that await their outcome, and pairs that must not be added twice."""

from collections.abc import Collection, Iterator
from typing import Any, NamedTuple, TypeAlias

import orjson
from sqlalchemy import Connection, Row, bindparam, select

from ..core.columns import GROUPS, NUMBER_COLUMNS, SCALES, ColumnSet
from .schema import records

PENDING = -1
_IDS_AT_ONCE = 900  # under SQLite's oldest limit on parameters

RowNumbers: TypeAlias = tuple[float | None, ...]
"""One row's value in each of `NUMBER_COLUMNS`, or None."""

_NO_NUMBERS: RowNumbers = (None,) * len(NUMBER_COLUMNS)


class Record(NamedTuple):
    """What came with an id. `position` is its pair's, or `PENDING`; `served` is a packed scored row."""

    id: str
    position: int
    created_at: float
    prediction: float
    label: str | None
    numbers: RowNumbers
    outcome: float | None
    served: bytes | None = None
    notes: bytes | None = None

    @property
    def columns(self) -> ColumnSet:
        """The inputs that it has."""
        values = zip((GROUPS, *NUMBER_COLUMNS), (self.label, *self.numbers), strict=True)
        return frozenset(column.name for column, value in values if column.is_input and value is not None)


_OWN = records.c.calibrator_id == bindparam("owner")
_LISTED = records.c.id.in_(bindparam("ids", expanding=True))
_FIND = select(records).where(_OWN, _LISTED)
_REMOVE = records.delete().where(_OWN, _LISTED)
_INSERT = records.insert()


def find(connection: Connection, owner: int, ids: Collection[str]) -> dict[str, Record]:
    """The records that these ids have."""
    batches = (connection.execute(_FIND, {"owner": owner, "ids": batch}) for batch in _batches(ids))
    return {row.id: _unpack(row) for rows in batches for row in rows}


def put(connection: Connection, owner: int, new: Collection[Record], replaced: Collection[str]) -> None:
    """Store records. `replaced` lists the ids among them that have one already."""
    for batch in _batches(replaced):
        connection.execute(_REMOVE, {"owner": owner, "ids": batch})
    if new:
        connection.execute(_INSERT, [_pack(owner, record) for record in new])


def forget_pairs(connection: Connection, owner: int, before: int) -> None:
    """Drop the ids of the pairs before this position."""
    if before > 0:
        connection.execute(
            records.delete().where(_OWN, records.c.position.between(0, before - 1)), {"owner": owner}
        )


def expire(connection: Connection, owner: int, before: float) -> int:
    """Drop the pending predictions made before this time, and return how many there were."""
    old = records.delete().where(_OWN, records.c.position == PENDING, records.c.created_at < before)
    return connection.execute(old, {"owner": owner}).rowcount


def _pack(owner: int, record: Record) -> dict[str, Any]:
    stored = record._asdict()
    numbers = {}
    if stored.pop("numbers") != _NO_NUMBERS:
        values = zip(NUMBER_COLUMNS, record.numbers, strict=True)
        numbers = {column.name: float(value) for column, value in values if value is not None}
    stored["calibrator_id"] = owner
    stored["scale"] = numbers.pop(SCALES.name, None)
    stored["other_numbers"] = orjson.dumps(numbers).decode() if numbers else None
    return stored


def _unpack(row: Row[*tuple[Any, ...]]) -> Record:
    _, key, position, created_at, prediction, label, scale, outcome, served, others, notes = row
    numbers = _NO_NUMBERS
    if scale is not None or others is not None:
        by_name = {SCALES.name: scale, **orjson.loads(others or "{}")}
        numbers = tuple(by_name.get(column.name) for column in NUMBER_COLUMNS)
    return Record(key, position, created_at, prediction, label, numbers, outcome, served, notes)


def _batches(ids: Collection[str]) -> Iterator[list[str]]:
    listed = list(ids)
    return (listed[first : first + _IDS_AT_ONCE] for first in range(0, len(listed), _IDS_AT_ONCE))
