"""Where the ids of the last calibrate are. A row of `records` for each would take ten times as long to write.

An entry is 64 bits: the CRC-32 of an id above its pair's distance from `origin`. Sorted, they are cut by
their hash into buckets of about equal size, so that one id is found by reading one small row. A hash can
collide, so the pair's own id, which is in its chunk, has the last word.
"""

from collections.abc import Collection, Sequence
from typing import TypeAlias
from zlib import crc32

import numpy as np
from numpy.typing import NDArray
from sqlalchemy import Connection, bindparam, select

from ..core.numerics.arrays import Bools, Ints
from ..errors import InvalidInputError, quoted
from .heads import Head
from .runs import NO_ID
from .schema import id_buckets

Entries: TypeAlias = NDArray[np.uint64]

_PAIRS_PER_BUCKET = 1024  # 8 KB; a stored format
_BUCKETS_AT_ONCE = 900  # under SQLite's oldest limit on parameters
_HALF = np.uint64(32)
_LOW_HALF = np.uint64(0xFFFF_FFFF)
_OWN = id_buckets.c.calibrator_id == bindparam("owner")
_ALL = select(id_buckets.c.bucket, id_buckets.c.packed).where(_OWN).order_by(id_buckets.c.bucket)
_LISTED = _ALL.where(id_buckets.c.bucket.in_(bindparam("buckets", expanding=True)))
_UPDATE = id_buckets.update().where(_OWN, id_buckets.c.bucket == bindparam("number"))


def entries_of(ids: Sequence[str]) -> Entries:
    """The sorted entries of a calibrate's ids. One that stands twice is refused."""
    hashes = _hashes(ids)
    entries = hashes << _HALF | np.arange(len(ids), dtype=np.uint64)
    unnamed = [index for index in np.flatnonzero(hashes == crc32(b"")).tolist() if ids[index] == NO_ID]
    entries = np.sort(np.delete(entries, unnamed))
    hashes = entries >> _HALF
    clashes = np.flatnonzero(hashes[1:] == hashes[:-1])
    first_index: dict[str, int] = {}
    for index in np.unique(entries[np.concatenate([clashes, clashes + 1])] & _LOW_HALF).tolist():
        if (first := first_index.setdefault(ids[index], index)) != index:
            raise InvalidInputError(
                "duplicate_id",
                f"ids[{index}] is {quoted(ids[index])}, as ids[{first}] is. "
                "Give each pair an id of its own, or leave `ids` out.",
            )
    return entries


def replace_all(connection: Connection, head: Head, entries: Entries) -> None:
    """Store the entries of a calibrate of `head.indexed` pairs, in place of the last one's."""
    connection.execute(id_buckets.delete().where(_OWN), {"owner": head.id})
    if len(entries):
        ends = np.cumsum(np.bincount(_buckets(entries >> _HALF, head)))
        rows = [
            {"calibrator_id": head.id, "bucket": bucket, "packed": part.astype("<u8").tobytes()}
            for bucket, part in enumerate(np.split(entries, ends[:-1]))
        ]
        connection.execute(id_buckets.insert(), rows)


def candidates(connection: Connection, head: Head, ids: Collection[str]) -> Ints:
    """The positions of the calibrate's pairs that may have one of these ids."""
    if not head.indexed or not ids:
        return np.zeros(0, np.int64)
    hashes = np.sort(_hashes(ids))
    wanted = np.unique(_buckets(hashes, head)).tolist()
    stored: list[bytes] = []
    for first in range(0, len(wanted), _BUCKETS_AT_ONCE):
        some = wanted[first : first + _BUCKETS_AT_ONCE]
        stored += (row.packed for row in connection.execute(_LISTED, {"owner": head.id, "buckets": some}))
    entries = np.frombuffer(b"".join(stored), "<u8")
    firsts = np.searchsorted(entries, hashes << _HALF)
    counts = np.searchsorted(entries, hashes << _HALF | _LOW_HALF, side="right") - firsts
    places = np.repeat(firsts - (np.cumsum(counts) - counts), counts) + np.arange(counts.sum())
    positions: Ints = head.origin + (entries[places] & _LOW_HALF).astype(np.int64)
    return positions


def keep_only(connection: Connection, head: Head, is_stored: Bools) -> None:
    """Drop the entries of the pairs that are gone. `is_stored` is indexed by the distance from `origin`."""
    changed = []
    for bucket, stored in connection.execute(_ALL, {"owner": head.id}).all():
        entries = np.frombuffer(stored, "<u8")
        stays = is_stored[entries & _LOW_HALF]
        if not stays.all():
            changed.append({"owner": head.id, "number": bucket, "packed": entries[stays].tobytes()})
    if changed:
        connection.execute(_UPDATE, changed)


def _hashes(ids: Collection[str]) -> Entries:
    return np.fromiter(map(crc32, map(str.encode, ids)), np.uint64, len(ids))


def _buckets(hashes: Entries, head: Head) -> Ints:
    count = -(-head.indexed // _PAIRS_PER_BUCKET)
    return (hashes * np.uint64(count) >> _HALF).astype(np.int64)
