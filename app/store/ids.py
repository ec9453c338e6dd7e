"""All the ids that a calibrator knows: those of the stream in `records`, and those of its calibrate."""

from collections.abc import Iterable, Iterator

from sqlalchemy import Connection

from ..core.columns import NUMBER_COLUMNS
from ..core.labels import known_spelling, other_spellings
from . import id_index, pairs, records
from .heads import Head
from .records import Record
from .runs import Run


def with_spellings(labels: Iterable[str]) -> set[str]:
    """These ids or groups, and every other way to write them."""
    sent = set(labels)
    return sent.union(*map(other_spellings, sent))


def find(connection: Connection, head: Head, ids: set[str]) -> dict[str, Record]:
    """A record for each of these ids that is known in this very spelling."""
    found = records.find(connection, head.id, ids)
    if head.indexed:
        wanted = ids - found.keys()
        positions = id_index.candidates(connection, head, wanted)
        for chunk in pairs.chunks_at(connection, head.id, positions):
            found.update((record.id, record) for record in as_records(chunk.where(chunk.has_id(wanted))))
    return found


def drop_answered(connection: Connection, head: Head, ids: Iterable[str]) -> int:
    """Drop the waiting predictions whose pairs a calibrate brings under these ids, and count them."""
    if not head.pending:
        return 0
    waiting = set(records.waiting_ids(connection, head.id))
    sent = with_spellings(waiting).intersection(ids)
    answered = {known_spelling(key, waiting) for key in sent} & waiting
    records.remove(connection, head.id, answered)
    return len(answered)


def as_records(run: Run) -> Iterator[Record]:
    """The pairs of a run, each of which has an id."""
    stored = run.pairs
    nothing = [None] * len(stored)
    numbers = stored.numbers()
    columns = [numbers[c.name].tolist() if c.name in numbers else nothing for c in NUMBER_COLUMNS]
    return map(
        Record,
        run.ids or (),
        run.positions.tolist(),
        run.timestamps.tolist(),
        stored.predictions.tolist(),
        stored.group_labels() or nothing,
        zip(*columns, strict=True),
        stored.outcomes.tolist(),
    )
