"""Store a batch of online writes to one calibrator in one transaction: load, decide, write."""

import time
from collections.abc import Sequence

from ....errors import InvalidInputError, RefusalError
from ....limits import Limits
from ....store import heads
from ....store.database import Database
from ...entries import Entry, Receipt
from ..require import require_head
from .decide import Decision
from .load import drop_expired, load
from .write import write

_NOT_THE_PIN = " That goes by the newest version, which new pairs join, not the pinned one."


def append(
    database: Database, limits: Limits, name: str, entries: Sequence[Entry]
) -> list[Receipt | RefusalError]:
    """Each entry is stored whole or refused whole, as if they had come one after another."""
    results: list[Receipt | RefusalError] = []
    with database.write() as connection:
        head = require_head(connection, name, lock=True)
        stored = load(connection, limits, head, entries)
        decision = Decision(stored, limits)
        for entry in entries:
            try:
                results.append(decision.enter(entry))
            except RefusalError as refusal:
                if head.pinned_version is not None and isinstance(refusal, InvalidInputError):
                    refusal.detail += _NOT_THE_PIN
                results.append(refusal)
        write(connection, stored, decision.changes)
    return results


def expire(database: Database, limits: Limits, name: str) -> None:
    """Drop the predictions that have awaited their outcome for too long."""
    with database.write() as connection:
        if head := heads.find(connection, name, lock=True):
            drop_expired(connection, head, time.time() - limits.pending_seconds)
