"""Pairs in packed chunks, addressed by position."""

from typing import Any

import numpy as np
import orjson
from sqlalchemy import Connection, Row, select

from ..core.columns import GROUPS, SCALES, ColumnSet
from ..core.labels import encode_labels
from ..core.numerics.arrays import Floats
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


def load(connection: Connection, owner: int, start: int, stop: int, columns: ColumnSet) -> Pairs:
    """The pairs at `[start, stop)`, with these columns."""
    count = stop - start
    numbers = {name: np.empty(count) for name in ("predictions", "outcomes", *(columns - {GROUPS.name}))}
    groups = np.empty(count, dtype=np.int32) if GROUPS.name in columns else None
    codes: dict[str, int] = {}
    filled = 0
    for chunk in packed.overlapping(connection, chunks, owner, start, stop).all() if count else ():
        source, target = packed.overlap(chunk, start, stop)
        stored = _unpack_numbers(chunk)
        for name, values in numbers.items():
            values[target] = stored[name][source]
        if groups is not None:
            recode = encode_labels(orjson.loads(chunk.labels), codes)
            groups[target] = recode[np.frombuffer(chunk.codes, "<i4")[source]]
        filled += target.stop - target.start
    if filled != count:
        raise LookupError(f"the database holds {filled} of the {count} pairs that it should")
    return Pairs(groups=groups, labels=tuple(codes), **numbers)


def some_predictions(connection: Connection, owner: int, start: int, stop: int) -> Floats:
    """The predictions at `[start, stop)` or, of a long range, those in some evenly spaced chunks."""
    within = (chunks.c.calibrator_id == owner) & (chunks.c.start < stop) & (chunks.c.stop > start)
    starts = connection.scalars(select(chunks.c.start).where(within).order_by(chunks.c.start)).all()
    step = max(1, -(-len(starts) // _CHUNKS_AT_ONCE))
    chosen = chunks.c.start.in_(starts[step // 2 :: step])
    found = connection.execute(
        select(chunks.c.start, chunks.c.stop, chunks.c.predictions).where(within, chosen)
    )
    parts = [
        np.frombuffer(chunk.predictions, "<f8")[packed.overlap(chunk, start, stop)[0]] for chunk in found
    ]
    return np.concatenate([np.zeros(0), *parts])


def holds(connection: Connection, owner: int, start: int, stop: int) -> bool:
    """Are all the pairs at `[start, stop)` still stored?"""
    query = select(chunks.c.start, chunks.c.stop).where(chunks.c.calibrator_id == owner)
    return sum(max(0, min(b, stop) - max(a, start)) for a, b in connection.execute(query)) == stop - start


def tidy(connection: Connection, head: Head, needed: list[tuple[int, int]]) -> None:
    """Drop the chunks that neither a version nor the stream needs, and merge the small ones at the end."""
    packed.keep_only(connection, chunks, head.id, [*needed, (head.start, head.stop)])
    start = packed.loose_start(connection, chunks, head.id, head.start, head.stop)
    if start is not None:
        loose = load(connection, head.id, start, head.stop, head.columns)
        packed.remove(connection, chunks, head.id, start, head.stop)
        append(connection, head.id, start, loose)


def _pack(owner: int, position: int, pairs: Pairs) -> dict[str, Any]:
    codes = labels = None
    if pairs.groups is not None:
        present, local = np.unique(pairs.groups, return_inverse=True)
        codes = local.astype("<i4").tobytes()
        labels = orjson.dumps([pairs.labels[code] for code in present.tolist()]).decode()
    others = pairs.numbers()
    scales = others.pop(SCALES.name, None)
    return {
        "calibrator_id": owner,
        "start": position,
        "stop": position + len(pairs),
        "predictions": _to_bytes(pairs.predictions),
        "outcomes": _to_bytes(pairs.outcomes),
        "scales": None if scales is None else _to_bytes(scales),
        "codes": codes,
        "labels": labels,
        "other_names": ",".join(others) or None,
        "other_numbers": b"".join(map(_to_bytes, others.values())) or None,
    }


def _to_bytes(values: Floats) -> bytes:
    return np.asarray(values, "<f8").tobytes()


def _unpack_numbers(chunk: Row[Any]) -> dict[str, Floats]:
    own = {"predictions": chunk.predictions, "outcomes": chunk.outcomes, SCALES.name: chunk.scales}
    numbers = {name: np.frombuffer(stored, "<f8") for name, stored in own.items() if stored is not None}
    if chunk.other_names:
        names = chunk.other_names.split(",")
        others = np.frombuffer(chunk.other_numbers, "<f8").reshape(len(names), -1)
        numbers.update(zip(names, others, strict=True))
    return numbers
