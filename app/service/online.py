"""Predict, observe and add outcomes: the use cases in a model's request path."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..core.columns import check_lengths
from ..core.rows import Rows
from ..core.table import MissingScaleError
from ..errors import BusyError, TooLargeError
from ..limits import Limits
from . import checks
from .background.refitter import Refitter
from .background.writer import Writer
from .entries import Answered, Observations, Outcomes, Predictions, Receipt
from .serving.current import CurrentTables
from .serving.live_table import LiveTable
from .serving.lookup import SERVED, Lookup, TableChoice


@dataclass(slots=True)
class Question:
    """What a predict asks."""

    rows: Rows
    ids: Sequence[str] | None = None
    choice: TableChoice = SERVED


class Online:
    """`caller` is the number of the request's key."""

    def __init__(
        self, limits: Limits, current: CurrentTables, lookup: Lookup, writer: Writer, refitter: Refitter
    ) -> None:
        self._limits = limits
        self._current = current
        self._lookup = lookup
        self._writer = writer
        self._refitter = refitter

    async def predict(self, name: str, caller: int, question: Question) -> bytes:
        """The reply as JSON, all from one version. With ids, what it serves is stored first."""
        rows = question.rows
        self._check(rows, question.ids)
        table = await self._lookup.get(name, caller, question.choice)
        table.check(rows)
        try:
            results = table.answer_json(rows)
        except MissingScaleError as missing:
            table = await self._lookup.extended(table, missing, caller)
            results = table.answer_json(rows)
        if not question.ids:
            return table.reply(results)
        answered = await self._keep_answers(table, question)
        receipt = await self._writer.write(name, Predictions(rows, question.ids, answered))
        return table.reply(results, receipt.conflicting_ids)

    async def _keep_answers(self, table: LiveTable, question: Question) -> Answered:
        served = await self._current.get(table.name)
        by_served_version = question.choice.version in (None, served.version.version)
        return table.answered(question.rows, by_served_version)

    async def observe(self, name: str, caller: int, entry: Observations, wait: bool) -> Receipt:
        """Score the pairs against the table as it stands, which has not seen them; then append them."""
        check_lengths(predictions=entry.rows.predictions, outcomes=entry.outcomes)
        self._check(entry.rows, entry.ids)
        checks.check_magnitudes(self._limits, {"outcomes": entry.outcomes})
        answered = await self._score(name, caller, entry.rows)
        return await self._append(name, Observations(entry.rows, entry.outcomes, entry.ids, answered), wait)

    async def add_outcomes(self, name: str, entry: Outcomes, wait: bool) -> Receipt:
        """Turn recorded predictions into pairs."""
        check_lengths(ids=entry.ids, outcomes=entry.outcomes)
        checks.check_request_rows(len(entry.ids), self._limits)
        checks.check_magnitudes(self._limits, {"outcomes": entry.outcomes})
        return await self._append(name, entry, wait)

    def _check(self, rows: Rows, ids: Sequence[str] | None) -> None:
        rows.check()
        if ids is not None:
            check_lengths(predictions=rows.predictions, ids=ids)
        checks.check_request_rows(len(rows.predictions), self._limits)
        if self._limits.lowers_magnitude:
            checks.check_magnitudes(self._limits, {"predictions": rows.predictions, **rows.present()})

    async def _score(self, name: str, caller: int, rows: Rows) -> Answered | None:
        """What the served table says for each row. A row that it cannot answer is stored unscored."""
        table = await self._current.get(name)
        # A pinned version can have other columns than the pairs that are arriving.
        if not table.columns <= rows.columns:
            return None
        rows = rows.only(table.columns)
        try:
            return table.answered(rows)
        except MissingScaleError as missing:
            try:
                return (await self._lookup.extended(table, missing, caller)).answered(rows)
            except (BusyError, TooLargeError):
                ready = np.flatnonzero(missing.answerable).tolist()
        some = table.answered(rows.take(ready))
        scored = dict(zip(ready, some.scored, strict=True))
        return replace(some, scored=[scored.get(index) for index in range(len(rows))], notes=None)

    async def _append(self, name: str, entry: Observations | Outcomes, wait: bool) -> Receipt:
        receipt = await self._writer.write(name, entry)
        if wait:
            await self._refitter.catch_up(name)
        elif receipt.accepted:
            self._refitter.request(name)
        return receipt
