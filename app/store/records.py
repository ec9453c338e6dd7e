"""Ids: predictions that await their outcome, and pairs that must not be added twice."""

from collections.abc import Collection, Iterator
from typing import NamedTuple

from sqlalchemy import Connection, bindparam, select

from .schema import records

PENDING = -1
_IDS_AT_ONCE = 900  # under SQLite's oldest limit on parameters


class Record(NamedTuple):
    """What came with an id. `position` is its pair's, or `PENDING`; `served` is a packed scored row."""

    id: str
    position: int
    created_at: float
    prediction: float
    label: str | None
    scale: float | None
    outcome: float | None
    served: bytes | None


_OWN = records.c.calibrator_id == bindparam("owner")
_LISTED = records.c.id.in_(bindparam("ids", expanding=True))
_FIND = select(*(records.c[name] for name in Record._fields)).where(_OWN, _LISTED)
_REMOVE = records.delete().where(_OWN, _LISTED)
_INSERT = records.insert()


def find(connection: Connection, owner: int, ids: Collection[str]) -> dict[str, Record]:
    """The records that these ids have."""
    batches = (connection.execute(_FIND, {"owner": owner, "ids": batch}) for batch in _batches(ids))
    return {row.id: Record(*row) for rows in batches for row in rows}


def put(connection: Connection, owner: int, new: Collection[Record], replaced: Collection[str]) -> None:
    """Store records. `replaced` lists the ids among them that have one already."""
    for batch in _batches(replaced):
        connection.execute(_REMOVE, {"owner": owner, "ids": batch})
    if new:
        connection.execute(_INSERT, [{"calibrator_id": owner, **record._asdict()} for record in new])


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


def _batches(ids: Collection[str]) -> Iterator[list[str]]:
    listed = list(ids)
    return (listed[first : first + _IDS_AT_ONCE] for first in range(0, len(listed), _IDS_AT_ONCE))
