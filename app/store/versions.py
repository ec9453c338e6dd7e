"""Versions: each is a range of pairs and the settings to fit them with. The table is rebuilt from that."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

from pydantic import TypeAdapter
from sqlalchemy import Connection, Row, func, select

from ..core.advice import FitWarning
from ..core.settings import Settings
from .heads import Head, parse_settings
from .schema import calibrators, versions

MadeBy: TypeAlias = Literal["calibrate", "import", "settings", "stream"]

KEPT = 10
"""How many versions are kept of those that the stream made, and as many of all the others."""

_WARNINGS = TypeAdapter(list[FitWarning])


@dataclass(frozen=True)
class Version:
    """The pairs at positions `[start, stop)`, and how they are fitted."""

    calibrator_id: int
    version: int
    made_by: MadeBy
    settings: Settings
    grouped: bool
    scaled: bool
    start: int
    stop: int
    multiplier: float
    warnings: list[FitWarning]
    created_at: float


def add(connection: Connection, version: Version) -> None:
    """Store a new version."""
    plain = {
        "settings": version.settings.model_dump_json(),
        "warnings": _WARNINGS.dump_json(version.warnings).decode(),
    }
    connection.execute(versions.insert(), {**vars(version), **plain})


def find(connection: Connection, calibrator_id: int, number: int) -> Version | None:
    """That version, if it is kept."""
    query = select(versions).where(versions.c.calibrator_id == calibrator_id, versions.c.version == number)
    row = connection.execute(query).first()
    return None if row is None else _version(row)


def kept(connection: Connection, calibrator_id: int) -> list[Version]:
    """A calibrator's versions, newest first."""
    query = select(versions).where(versions.c.calibrator_id == calibrator_id)
    return [_version(row) for row in connection.execute(query.order_by(versions.c.version.desc()))]


def served(connection: Connection, heads: Sequence[Head]) -> dict[int, Version]:
    """The served version of each of these calibrators, by calibrator id."""
    number = func.coalesce(calibrators.c.pinned_version, calibrators.c.latest_version)
    query = select(versions).join(
        calibrators, (calibrators.c.id == versions.c.calibrator_id) & (versions.c.version == number)
    )
    rows = connection.execute(query.where(calibrators.c.id.in_([head.id for head in heads])))
    return {row.calibrator_id: _version(row) for row in rows}


def prune(connection: Connection, head: Head) -> list[tuple[int, int]]:
    """Drop the versions that are no longer kept, and return the ranges of pairs that the others need."""
    own = versions.c.calibrator_id == head.id
    query = select(versions.c.version, versions.c.made_by, versions.c.start, versions.c.stop).where(own)
    seen, gone, needed = {True: 0, False: 0}, [], []
    for number, made_by, start, stop in connection.execute(query.order_by(versions.c.version.desc())):
        seen[made_by == "stream"] += 1
        if seen[made_by == "stream"] <= KEPT or number == head.pinned_version:
            needed.append((start, stop))
        else:
            gone.append(number)
    if gone:
        connection.execute(versions.delete().where(own, versions.c.version.in_(gone)))
    return needed


def _version(row: Row[Any]) -> Version:
    parsed = {"settings": parse_settings(row.settings), "warnings": _WARNINGS.validate_json(row.warnings)}
    return Version(**{**row._asdict(), **parsed})
