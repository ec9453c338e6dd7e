"""Write what a batch's accepted entries added."""

from dataclasses import replace

import numpy as np
from sqlalchemy import Connection

from ....core.columns import GROUPS, NUMBER_COLUMNS, ColumnSet
from ....core.labels import encode_labels
from ....core.methods import method_of
from ....core.monitor.rows import Rows, join_packed
from ....core.pairs import Pairs
from ....store import heads, monitors, notes, records
from ....store import pairs as stored_pairs
from .decide import Changes, NewPair
from .group_codes import NO_CODE
from .load import Stored


def write(connection: Connection, stored: Stored, changes: Changes) -> None:
    """The ids, the pairs, their scores and notes, and last the head."""
    if not changes.records and not changes.pairs:
        return
    head = replace(stored.head, pending=changes.pending)
    records.put(connection, head.id, changes.records.values(), changes.records.keys() & stored.records.keys())
    if changes.pairs:
        pairs = _as_arrays(changes.pairs, changes.columns)
        scored = _scored_rows(changes.pairs, pairs, stored)
        stored.groups.store()
        stored_pairs.append(connection, head.id, head.stop, pairs)
        monitors.append(connection, head.id, head.scored, scored)
        if method_of(head.settings).learns_online:
            notes.append(connection, head.id, head.stop, [pair.kept.notes for pair in changes.pairs])
        head = replace(
            head, columns=changes.columns, stop=head.stop + len(pairs), scored=head.scored + len(scored)
        )
        head = replace(head, start=head.window_start)
    heads.save(connection, head)


def _as_arrays(new: list[NewPair], columns: ColumnSet) -> Pairs:
    predictions, labels, rows_numbers, outcomes, _ = zip(*new, strict=True)
    codes: dict[str, int] = {}
    groups = encode_labels(labels, codes) if GROUPS.name in columns else None
    numbers = {
        column.name: np.array([row[index] for row in rows_numbers])
        for index, column in enumerate(NUMBER_COLUMNS)
        if column.name in columns
    }
    return Pairs(np.array(predictions), np.array(outcomes), groups, labels=tuple(codes), **numbers)


def _scored_rows(new: list[NewPair], pairs: Pairs, stored: Stored) -> Rows:
    """The answers that were given for these pairs, each now beside its outcome."""
    kept = [pair.kept for pair in new]
    rows = join_packed(answer.scored for answer in kept if answer.scored is not None)
    if len(rows) < len(pairs):
        pairs = pairs[np.flatnonzero([answer.scored is not None for answer in kept])]
    rows["time"] = stored.now
    rows["outcome"] = pairs.outcomes
    rows["scale"] = 1.0 if pairs.scales is None else pairs.scales
    rows["group"] = NO_CODE
    if pairs.groups is not None:
        rows["group"] = np.array([stored.groups.code(label) for label in pairs.labels])[pairs.groups]
    rows["steers"] &= np.array([answer.may_steer for answer in kept if answer.scored is not None], dtype=bool)
    return rows
