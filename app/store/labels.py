"""The groups that a calibrator has seen since its last calibrate."""

from collections.abc import Sequence

from sqlalchemy import Connection, bindparam, select

from .schema import labels

_OWN = labels.c.calibrator_id == bindparam("owner")
_ALL = select(labels.c.label).where(_OWN).order_by(labels.c.code)
_SOME = select(labels.c.label, labels.c.code).where(
    _OWN, labels.c.label.in_(bindparam("wanted", expanding=True))
)
_FEW = 100


def every(connection: Connection, owner: int) -> list[str]:
    """All labels, in the order of their codes."""
    return list(connection.scalars(_ALL, {"owner": owner}))


def codes(connection: Connection, owner: int, wanted: set[str]) -> dict[str, int]:
    """The codes of the `wanted` labels or, if any of them is new, of all labels."""
    if len(wanted) <= _FEW:
        rows = connection.execute(_SOME, {"owner": owner, "wanted": list(wanted)}).all() if wanted else []
        if len(rows) == len(wanted):
            return {row.label: row.code for row in rows}
    return {label: code for code, label in enumerate(every(connection, owner))}


def add(connection: Connection, owner: int, new: Sequence[str], first_code: int) -> None:
    """Store labels with consecutive codes."""
    if new:
        rows = [
            {"calibrator_id": owner, "label": label, "code": first_code + i} for i, label in enumerate(new)
        ]
        connection.execute(labels.insert(), rows)


def clear(connection: Connection, owner: int) -> None:
    """Forget all labels."""
    connection.execute(labels.delete().where(_OWN), {"owner": owner})
