"""Pairs in packed chunks, addressed by position."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import orjson
from sqlalchemy import Connection, select

from ..core.pairs import Pairs
from . import packed
from .heads import Head
from .schema import chunks

_INSERT = chunks.insert()
_CHUNKS_AT_ONCE = 64


def append(connection: Connection, owner: int, position: int, pairs: Pairs) -> None:
    """Store pairs from `position` on."""
    firsts = range(0, len(pairs), packed.ROWS)
    for done in range(0, len(firsts), _CHUNKS_AT_ONCE):
        rows = [
            _pack(owner, position + first, pairs[first : first + packed.ROWS])
            for first in firsts[done : done + _CHUNKS_AT_ONCE]
        ]
        connection.execute(_INSERT, rows)


def load(
    connection: Connection,
    owner: int,
    start: int,
    stop: int,
    *,
    grouped: bool,
    scaled: bool,
    labels: Iterable[str] = (),
) -> Pairs:
    """The pairs at `[start, stop)`. Groups are coded by `labels`, extended by any that it lacks."""
    x, y = np.empty(stop - start), np.empty(stop - start)
    scales = np.empty(stop - start) if scaled else None
    groups = np.empty(stop - start, dtype=np.int32) if grouped else None
    codes, filled = {label: code for code, label in enumerate(labels)}, 0
    for chunk in packed.overlapping(connection, chunks, owner, start, stop).all() if stop > start else ():
        a, b = max(chunk.start, start), min(chunk.stop, stop)
        source, target = slice(a - chunk.start, b - chunk.start), slice(a - start, b - start)
        x[target] = np.frombuffer(chunk.predictions, "<f8")[source]
        y[target] = np.frombuffer(chunk.outcomes, "<f8")[source]
        if scales is not None:
            scales[target] = np.frombuffer(chunk.scales, "<f8")[source]
        if groups is not None:
            recode = np.array([codes.setdefault(label, len(codes)) for label in orjson.loads(chunk.labels)])
            groups[target] = recode[np.frombuffer(chunk.codes, "<i4")[source]]
        filled += b - a
    if filled != stop - start:
        raise LookupError(f"the database holds {filled} of the {stop - start} pairs that it should")
    return Pairs(x, y, groups, scales, tuple(codes))


def holds(connection: Connection, owner: int, start: int, stop: int) -> bool:
    """Are all the pairs at `[start, stop)` still stored?"""
    query = select(chunks.c.start, chunks.c.stop).where(chunks.c.calibrator_id == owner)
    return sum(max(0, min(b, stop) - max(a, start)) for a, b in connection.execute(query)) == stop - start


def tidy(connection: Connection, head: Head, needed: list[tuple[int, int]]) -> None:
    """Drop the chunks that neither a version nor the stream needs, and merge the small ones at the end."""
    packed.keep_only(connection, chunks, head.id, [*needed, (head.start, head.stop)])
    start = packed.loose_start(connection, chunks, head.id, head.start, head.stop)
    if start is not None:
        loose = load(connection, head.id, start, head.stop, grouped=head.grouped, scaled=head.scaled)
        packed.remove(connection, chunks, head.id, start, head.stop)
        append(connection, head.id, start, loose)


def _pack(owner: int, position: int, pairs: Pairs) -> dict[str, Any]:
    codes = labels = None
    if pairs.groups is not None:
        present, local = np.unique(pairs.groups, return_inverse=True)
        codes = local.astype("<i4").tobytes()
        labels = orjson.dumps([pairs.labels[code] for code in present.tolist()]).decode()
    return {
        "calibrator_id": owner,
        "start": position,
        "stop": position + len(pairs),
        "predictions": np.asarray(pairs.predictions, "<f8").tobytes(),
        "outcomes": np.asarray(pairs.outcomes, "<f8").tobytes(),
        "scales": None if pairs.scales is None else np.asarray(pairs.scales, "<f8").tobytes(),
        "codes": codes,
        "labels": labels,
    }
