"""Read what the decisions about a batch of entries depend on."""

import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from sqlalchemy import Connection

from ....limits import Limits
from ....store import heads, records
from ....store import ids as stored_ids
from ....store.heads import Head
from ....store.records import PENDING, Record
from ...entries import Entry, Outcomes, Predictions
from ..recipes import without_old_days
from .group_codes import GroupCodes


@dataclass(frozen=True)
class Stored:
    """The calibrator before the batch. `records` has those of the batch's ids, in any spelling."""

    head: Head
    records: Mapping[str, Record]
    groups: GroupCodes
    now: float


def load(connection: Connection, limits: Limits, head: Head, entries: Sequence[Entry]) -> Stored:
    """Expired predictions are dropped first if the batch names one, or needs their room."""
    now = time.time()
    ids = {key for entry in entries for key in entry.ids or ()}
    found = stored_ids.find(connection, head, stored_ids.with_spellings(ids)) if ids else {}

    oldest = now - limits.pending_seconds
    expired = {
        key for key, record in found.items() if record.position == PENDING and record.created_at < oldest
    }
    if expired or (ids and head.pending + len(ids) > limits.max_pending):
        head = drop_expired(connection, head, oldest)
        found = {key: record for key, record in found.items() if key not in expired}

    if head.settings.window_days is not None:
        # Old days stay for as long as there is room, so that a wrong timestamp or setting can be undone.
        arriving = sum(len(entry.outcomes) for entry in entries if not isinstance(entry, Predictions))
        if arriving and head.n_stored + arriving > limits.max_observations:
            head = without_old_days(connection, head)

    labels = {record.label for record in found.values() if record.label is not None}
    for entry in entries:
        if not isinstance(entry, Outcomes):
            labels.update(entry.rows.groups or ())
    return Stored(head, found, GroupCodes(connection, head, limits.max_groups, labels), now)


def drop_expired(connection: Connection, head: Head, before: float) -> Head:
    """Drop the waiting predictions that were made before this time."""
    if gone := records.expire(connection, head.id, before):
        head = replace(head, pending=head.pending - gone)
        heads.save(connection, head)
    return head
