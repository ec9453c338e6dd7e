"""Predict, observe and join outcomes: the use cases in a model's request path."""

from dataclasses import replace

import numpy as np

from ..core.isotonic.ladder import rungs_of
from ..core.monitor.rows import without_steering
from ..core.pairs import check_lengths
from ..core.settings import IntervalType
from ..core.table import check_columns
from ..errors import BusyError, TooLargeError
from ..limits import Limits
from . import checks
from .catalogue import Catalogue
from .entries import Observations, Outcomes, Receipt, Rows
from .stream import Refitter, Writer
from .tables import Tables


class Online:
    """`caller` identifies the request's key."""

    def __init__(
        self, limits: Limits, catalogue: Catalogue, tables: Tables, writer: Writer, refitter: Refitter
    ) -> None:
        self._limits, self._catalogue, self._tables = limits, catalogue, tables
        self._writer, self._refitter = writer, refitter

    async def predict(
        self,
        name: str,
        caller: int,
        rows: Rows,
        version: int | None,
        alpha: float | None,
        kind: IntervalType | None,
    ) -> bytes:
        """The reply as JSON, all from one table. With ids, what it serves is stored first."""
        self._check(rows)
        served = await self._tables.get(name, caller, version, alpha, kind)
        if served.table.is_empty and rows.predictions:  # it takes any columns, but needs the declared ones
            grouped, scaled = served.version.grouped, served.version.scaled
            check_columns(grouped, scaled, rows.groups if grouped else None, rows.scales if scaled else None)
        served, found = await self._tables.locate(served, rows, caller)
        if not rows.ids:
            return served.reply(found, rows.predictions)
        scored = served.scored_rows(found, rows.predictions)
        if version not in (None, (await self._catalogue.get(name)).version.version):
            scored = [*map(without_steering, scored)]  # the multiplier belongs to the newest table
        receipt = await self._writer.write(name, replace(rows, served=scored))
        return served.reply(found, rows.predictions, receipt.conflicting_ids)

    async def observe(self, name: str, caller: int, entry: Observations, wait: bool) -> Receipt:
        """Score the pairs against the table as it stands, which has not seen them; then append them."""
        rows = entry.rows
        check_lengths(predictions=rows.predictions, outcomes=entry.outcomes)
        self._check(rows)
        checks.check_magnitudes(self._limits, outcomes=entry.outcomes)
        scored = Rows(
            rows.predictions, rows.groups, rows.scales, rows.ids, await self._score(name, caller, rows)
        )
        return await self._append(name, Observations(scored, entry.outcomes), wait)

    async def join(self, name: str, entry: Outcomes, wait: bool) -> Receipt:
        """Turn recorded predictions into pairs."""
        check_lengths(ids=entry.ids, outcomes=entry.outcomes)
        checks.check_request_rows(len(entry.ids), self._limits)
        checks.check_magnitudes(self._limits, outcomes=entry.outcomes)
        return await self._append(name, entry, wait)

    def _check(self, rows: Rows) -> None:
        if rows.groups is not None or rows.scales is not None or rows.ids is not None:
            check_lengths(predictions=rows.predictions, groups=rows.groups, scales=rows.scales, ids=rows.ids)
        checks.check_request_rows(len(rows.predictions), self._limits)
        checks.check_magnitudes(self._limits, predictions=rows.predictions, scales=rows.scales)

    async def _score(self, name: str, caller: int, rows: Rows) -> list[bytes] | list[bytes | None]:
        """What the served table says for each row. A row that it cannot answer is stored unscored."""
        served = await self._catalogue.get(name)
        table, unscored = served.table, list[bytes | None]([None] * len(rows.predictions))
        # A pinned version can have other columns than the pairs that are arriving.
        groups, scales = (
            None if table.groups is None else rows.groups,
            None if table.rungs is None else rows.scales,
        )
        if not table.is_empty and (
            (groups is None) != (table.groups is None) or (table.rungs and not scales)
        ):
            return unscored
        try:
            served, found = await self._tables.locate(
                served, Rows(rows.predictions, groups, scales, None), caller
            )
        except (BusyError, TooLargeError):
            ready = np.flatnonzero(np.isin(rungs_of(np.array(scales)), table.rungs or ())).tolist()
            x, some = [rows.predictions[i] for i in ready], np.array(scales)[ready]
            found = table.locate(x, None if groups is None else [groups[i] for i in ready], some)
            for i, row in zip(ready, served.scored_rows(found, x), strict=True):
                unscored[i] = row
            return unscored
        return served.scored_rows(found, rows.predictions)

    async def _append(self, name: str, entry: Observations | Outcomes, wait: bool) -> Receipt:
        receipt = await self._writer.write(name, entry)
        if wait:
            await self._refitter.catch_up(name)
        elif receipt.accepted:
            self._refitter.request(name)
        return receipt
