"""A table in memory, ready to answer."""

import hashlib
from collections.abc import Sequence
from functools import cached_property

import numpy as np
import orjson

from ..core.exchange import plain_results
from ..core.isotonic.cells import Flag
from ..core.monitor import SCORED
from ..core.monitor.rows import with_prediction
from ..core.numerics.arrays import Floats, Ints
from ..core.table import NO_ROW, Table
from ..store.versions import Version

_ROWS_REMEMBERED = 20_000


class Served:
    """One version's table at one alpha and interval type. Each row is turned into JSON once."""

    def __init__(self, name: str, version: Version, table: Table) -> None:
        self.name, self.version = name, version
        self.table = table.widened(version.multiplier) if version.settings.adaptive else table
        self.header = {
            "name": name,
            "version": version.version,
            "alpha": table.alpha,
            "interval_type": table.interval_type,
        }
        self._opening = orjson.dumps(self.header)[:-1] + b',"results":['
        self._json: dict[int, bytes] = {}
        self._packed: dict[int, bytes] = {}

    def reply(
        self, rows: list[int] | Ints, predictions: Sequence[float], conflicts: Sequence[str] = ()
    ) -> bytes:
        """The JSON of a predict reply."""
        listed = rows if isinstance(rows, list) else rows.tolist()
        try:
            results = list(map(self._json.__getitem__, listed)) or [b""]
        except KeyError:
            results = self._learn(listed, predictions)
        ending = b'],"conflicting_ids":' + orjson.dumps(conflicts) + b"}" if conflicts else b"]}"
        results[0] = self._opening + results[0]  # so that megabytes are copied once, not twice
        results[-1] += ending
        return b",".join(results)

    def _learn(self, rows: list[int], predictions: Sequence[float]) -> list[bytes]:
        known = self._json if len(self._json) < _ROWS_REMEMBERED else {}
        missing = list(set(rows).difference(known, [NO_ROW]))
        known.update(zip(missing, self._dump(missing, np.zeros(len(missing))), strict=True))
        self._json = known
        # With no row the point is the prediction itself, so that JSON cannot be kept.
        alone = np.array([x for row, x in zip(rows, predictions, strict=True) if row == NO_ROW])
        others = iter(self._dump([NO_ROW] * len(alone), alone))
        return [known.get(row) or next(others) for row in rows]

    def _dump(self, rows: list[int], predictions: Floats) -> list[bytes]:
        results = self.table.results(np.array(rows, dtype=np.int64), predictions)
        # orjson's own bytes keep a kilobyte of spare room each; a copy does not.
        return [bytes(memoryview(orjson.dumps(result))) for result in plain_results(results)]

    def scored_rows(self, rows: list[int] | Ints, predictions: Sequence[float]) -> list[bytes]:
        """What was served for each prediction, as packed scored rows that still lack their outcome."""
        if not isinstance(rows, list) or NO_ROW in rows:
            return self._pack(rows, predictions)
        # A few rows at a time are the stream's usual load, and array calls would be most of their cost.
        if len(self._packed) > _ROWS_REMEMBERED:
            self._packed.clear()
        if missing := [row for row in rows if row not in self._packed]:
            self._packed.update(zip(missing, self._pack(missing, [0.0] * len(missing)), strict=True))
        return [with_prediction(self._packed[row], x) for row, x in zip(rows, predictions, strict=True)]

    def _pack(self, rows: list[int] | Ints, predictions: Sequence[float]) -> list[bytes]:
        table, settings = self.table, self.version.settings
        index, x = np.asarray(rows, dtype=np.int64), np.array(predictions)
        results = table.results(index, x)
        base = results if table.base is None else table.base.results(index, x)
        packed = np.zeros(len(x), dtype=SCORED)
        packed["prediction"], packed["point"], packed["alpha"] = x, results.point, table.alpha
        packed["lower"], packed["upper"] = results.lower, results.upper
        packed["base_lower"] = -np.inf if table.interval_type == "upper" else base.lower
        packed["base_upper"] = np.inf if table.interval_type == "lower" else base.upper
        packed["unbounded"] = results.flags & int(Flag.UNBOUNDED)
        own = (table.alpha, table.interval_type) == (settings.alpha, settings.interval_type)
        packed["steers"] = settings.adaptive and own
        listed: list[bytes] = packed.view(f"V{SCORED.itemsize}").tolist()
        return listed

    @cached_property
    def fingerprint(self) -> str:
        """A hash of all that the table's JSON is made from."""
        table = self.table
        groups = sorted((table.groups or {}).items())
        shape = (
            self.version.settings.model_dump(),
            self.version.grouped,
            table.rungs,
            [g for g, _ in groups],
        )
        digest = hashlib.sha256(orjson.dumps([self.header, shape]))
        for extent in [table.default, *(extent for _, extent in groups)]:
            for column in vars(table.cells[slice(*extent)]).values():
                digest.update(column.tobytes())
        return digest.hexdigest()[:32]

    @property
    def nbytes(self) -> int:
        """Roughly the memory that this takes once every row has been asked for."""
        copies = 1 if self.table.base is None else 2
        return copies * self.table.cells.nbytes + 300 * min(self.table.cells.flags.size, _ROWS_REMEMBERED)
