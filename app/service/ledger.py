"""Store a batch of online writes to one calibrator in one transaction."""

import math
import time
from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import repeat
from typing import NamedTuple

import numpy as np
from sqlalchemy import Connection

from ..core.monitor import SCORED
from ..core.monitor.rows import without_steering
from ..core.pairs import Pairs, check_bounds, encode_labels
from ..core.table import check_columns
from ..errors import BusyError, InvalidInputError, RefusalError
from ..limits import Limits
from ..store import heads, monitors, records
from ..store import pairs as stored_pairs
from ..store.database import Database
from ..store.heads import Head
from ..store.records import PENDING, Record
from . import checks
from .entries import Entry, Observations, Outcomes, Receipt, Rows
from .roster import NO_CODE, Roster


class _Pair(NamedTuple):
    prediction: float
    label: str | None
    scale: float | None
    outcome: float
    served: bytes | None


def write(
    database: Database, limits: Limits, name: str, entries: Sequence[Entry]
) -> list[Receipt | RefusalError]:
    """Each entry is stored whole or refused whole, as if they had come one after another."""
    with database.write() as connection:
        head = checks.require_head(connection, name, lock=True)
        ledger = _Ledger(connection, limits, head, entries)
        results: list[Receipt | RefusalError] = []
        for entry in entries:
            try:
                results.append(ledger.enter(entry))
            except RefusalError as refusal:
                if head.pinned_version is not None and isinstance(refusal, InvalidInputError):
                    refusal.detail += (
                        " That goes by the newest version, which new pairs join, not the pinned one."
                    )
                results.append(refusal)
        ledger.flush()
    return results


def expire(database: Database, limits: Limits, name: str) -> None:
    """Drop the predictions that have awaited their outcome for too long."""
    with database.write() as connection:
        if head := heads.find(connection, name, lock=True):
            _expire(connection, head, time.time() - limits.pending_seconds)


def _expire(connection: Connection, head: Head, before: float) -> Head:
    if gone := records.expire(connection, head.id, before):
        heads.save(connection, head := replace(head, pending=head.pending - gone))
    return head


class _Ledger:
    """The calibrator as the entries so far leave it. An entry passes every check before it changes this."""

    def __init__(self, connection: Connection, limits: Limits, head: Head, entries: Sequence[Entry]) -> None:
        self._connection, self._limits, self._now = connection, limits, time.time()
        sent = [entry.rows if isinstance(entry, Observations) else entry for entry in entries]
        ids = {key for part in sent for key in part.ids or ()}
        self._records = records.find(connection, head.id, ids)
        oldest = self._now - limits.pending_seconds
        expired = {key for key, r in self._records.items() if r.position == PENDING and r.created_at < oldest}
        if expired or (ids and head.pending + len(ids) > limits.max_pending):
            head = _expire(connection, head, oldest)
            self._records = {key: record for key, record in self._records.items() if key not in expired}
        self._stored_ids, self._changed = set(self._records), dict[str, Record]()

        wanted = {label for e in entries if isinstance(e, Observations) for label in e.rows.groups or ()}
        wanted.update(record.label for record in self._records.values() if record.label is not None)
        self._roster = Roster(connection, head, limits.max_groups, wanted)
        self._head, self._pairs = head, list[_Pair]()
        self._columns, self._pending = (head.grouped, head.scaled), head.pending

    @property
    def _stop(self) -> int:
        return self._head.stop + len(self._pairs)

    def enter(self, entry: Entry) -> Receipt:
        """Apply one entry, or raise and apply none of it."""
        receipt = Receipt()
        if isinstance(entry, Rows):
            self._record(entry, receipt)
        elif isinstance(entry, Outcomes):
            self._join(entry, receipt)
        else:
            self._observe(entry, receipt)
        return receipt

    def _record(self, rows: Rows, receipt: Receipt) -> None:
        new: dict[str, Record] = {}
        for key, prediction, label, scale, served in zip(
            rows.ids or (), *_columns(rows), rows.served, strict=False
        ):
            if (known := new.get(key) or self._records.get(key)) is None:
                if served is not None and self._head.pinned_version is not None:
                    served = without_steering(served)  # the multiplier belongs to the newest table
                new[key] = Record(key, PENDING, self._now, prediction, label, scale, None, served)
            elif (known.prediction, known.label, known.scale) != (prediction, label, scale):
                receipt.conflicting_ids.append(key)
        if new and self._pending + len(new) > self._limits.max_pending:
            raise BusyError(
                "too_many_pending",
                f"{self._pending:,} predictions await outcomes; the limit is {self._limits.max_pending:,}. "
                "Send their outcomes, predict without ids, or raise SCCP_MAX_PENDING.",
            )
        self._commit(new, [], self._columns)
        self._pending += len(new)

    def _observe(self, entry: Observations, receipt: Receipt) -> None:
        if not entry.outcomes:
            return
        rows, is_first = entry.rows, self._stop == self._head.origin
        columns = self._first_columns(rows.groups, rows.scales) if is_first else self._columns
        check_columns(*columns, rows.groups, rows.scales)
        self._check_bounds(entry.outcomes)
        sent = map(_Pair, *_columns(rows), entry.outcomes, rows.served)
        if rows.ids is None:
            self._commit({}, pairs := list(sent), columns)
            receipt.accepted = len(pairs)
            return
        new: dict[str, Record] = {}
        pairs, joined = [], 0
        for key, pair in zip(rows.ids, sent, strict=True):
            known = new.get(key) or self._records.get(key)
            if known is not None and (known.position != PENDING or not _same_row(known, pair)):
                receipt.duplicates += 1
                if known.outcome != pair.outcome or not _same_row(known, pair):
                    receipt.conflicting_ids.append(key)
                continue
            new[key] = Record(key, self._stop + len(pairs), self._now, *pair[:4], None)
            pairs.append(pair if known is None else pair._replace(served=self._as_served(known)))
            joined += known is not None
        self._commit(new, pairs, columns)
        self._pending -= joined
        receipt.accepted = len(pairs)

    def _join(self, entry: Outcomes, receipt: Receipt) -> None:
        self._check_bounds(entry.outcomes)
        new: dict[str, Record] = {}
        pairs: list[_Pair] = []
        grouped, scaled = self._columns
        waiting = [r for key in entry.ids if (r := self._records.get(key)) and r.position == PENDING]
        groups = [record.label for record in waiting if record.label is not None]
        excess = set(self._roster.excess(groups) if grouped or self._stop == self._head.origin else ())
        for key, outcome in zip(entry.ids, entry.outcomes, strict=True):
            if (known := new.get(key) or self._records.get(key)) is None:
                receipt.unknown_ids.append(key)
                continue
            if known.position != PENDING:
                receipt.duplicates += 1
                if known.outcome != outcome:
                    receipt.conflicting_ids.append(key)
                continue
            if self._stop + len(pairs) == self._head.origin:
                grouped, scaled = self._first_columns(known.label, known.scale)
            if (grouped and (known.label is None or known.label in excess)) or (
                scaled and known.scale is None
            ):
                receipt.unusable_ids.append(key)
                continue
            new[key] = known._replace(position=self._stop + len(pairs), outcome=outcome, served=None)
            label, scale = known.label if grouped else None, known.scale if scaled else None
            pairs.append(_Pair(known.prediction, label, scale, outcome, self._as_served(known)))
        self._commit(new, pairs, (grouped, scaled))
        self._pending -= len(pairs)
        receipt.accepted = len(pairs)

    def _as_served(self, record: Record) -> bytes | None:
        """The recorded interval. One from before the last calibrate is scored, but does not steer."""
        if record.served is None or record.created_at >= self._head.calibrated_at:
            return record.served
        return without_steering(record.served)

    def _first_columns(self, groups: object, scales: object) -> tuple[bool, bool]:
        """The first pairs of an empty calibrator can add groups or scales, but not drop declared ones."""
        return self._head.grouped or groups is not None, self._head.scaled or scales is not None

    def _check_bounds(self, outcomes: Sequence[float]) -> None:
        settings = self._head.settings
        if settings.outcome_min is not None or settings.outcome_max is not None:
            check_bounds(np.array(outcomes), settings)

    def _commit(self, new: dict[str, Record], pairs: list[_Pair], columns: tuple[bool, bool]) -> None:
        if pairs:
            count = self._stop + len(pairs) - self._head.start
            checks.check_observation_count(min(count, self._head.settings.window or count), self._limits)
            if self._head.stop - self._head.start < (self._head.settings.window or math.inf):
                checks.check_table_rows(self._head.table_rows, self._limits)  # a full window cannot grow
            groups = [pair.label for pair in pairs if pair.label is not None]
            checks.check_group_count(self._limits.max_groups + len(self._roster.excess(groups)), self._limits)
            self._roster.add(groups)
            self._pairs += pairs
            self._columns = columns
        self._records.update(new)
        self._changed.update(new)

    def flush(self) -> None:
        """Write what the accepted entries added."""
        connection, head = self._connection, self._head
        if not self._changed and not self._pairs:
            return
        records.put(connection, head.id, self._changed.values(), self._stored_ids.intersection(self._changed))
        self._roster.flush()
        head = replace(head, pending=self._pending)
        if self._pairs:
            head = replace(head, grouped=self._columns[0], scaled=self._columns[1])
            head = replace(head, stop=self._stop, scored=head.scored + self._append(head))
            head = replace(head, start=head.window_start)
        heads.save(connection, head)

    def _append(self, head: Head) -> int:
        """Store the new pairs and their scored rows, and return the number of the latter."""
        predictions, groups, scales, outcomes, served = zip(*self._pairs, strict=True)
        local: dict[str, int] = {}
        codes = encode_labels(groups, local) if head.grouped else None
        x, y = np.array(predictions), np.array(outcomes)
        pairs = Pairs(x, y, codes, np.array(scales) if head.scaled else None, tuple(local))
        stored_pairs.append(self._connection, head.id, head.stop, pairs)

        rows = np.frombuffer(bytearray(b"".join(filter(None, served))), dtype=SCORED)
        if len(rows) < len(pairs):
            pairs = pairs[np.flatnonzero([row is not None for row in served])]
        rows["time"], rows["outcome"] = self._now, pairs.outcomes
        rows["scale"] = 1.0 if pairs.scales is None else pairs.scales
        rows["group"] = (
            NO_CODE if pairs.groups is None else np.array([*map(self._roster.code, local)])[pairs.groups]
        )
        rows["steers"] &= head.pinned_version is None
        monitors.append(self._connection, head.id, head.scored, rows)
        return len(rows)


def _columns(rows: Rows) -> tuple[Iterable[float], Iterable[str | None], Iterable[float | None]]:
    return rows.predictions, rows.groups or repeat(None), rows.scales or repeat(None)


def _same_row(record: Record, pair: _Pair) -> bool:
    """Is this the recorded prediction? A group or scale that only one of them has does not count."""
    extras = ((record.label, pair.label), (record.scale, pair.scale))
    return record.prediction == pair.prediction and all(a is None or b is None or a == b for a, b in extras)
