"""Commit online writes in groups."""

import asyncio
from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

from ...errors import UnavailableError
from ...limits import Limits
from ...store.database import Database
from ..entries import Entry, Predictions, Receipt
from ..executors import Executors
from ..transactions.append import append

_BATCH_ROWS = 50_000  # a commit takes no more requests once it has this many rows
_QUEUED_REQUESTS = 20  # of the largest size, which bounds the memory that waiting writes take


class _Waiting(NamedTuple):
    entry: Entry
    size: int
    done: asyncio.Future[Receipt]


class Writer:
    """Requests that arrive during a commit share the next one, and so its wait for the disk."""

    def __init__(self, database: Database, executors: Executors, limits: Limits) -> None:
        self._database = database
        self._executors = executors
        self._limits = limits
        self._queues: dict[str, deque[_Waiting]] = {}
        self._room = _QUEUED_REQUESTS * max(limits.max_predictions, _BATCH_ROWS)

    async def write(self, name: str, entry: Entry) -> Receipt:
        """Return once the entry is durable."""
        size = len(entry.ids if isinstance(entry, Predictions) else entry.outcomes) + 1
        if size > self._room:
            raise UnavailableError(
                "too_many_writes", "Writes arrive faster than the database takes them; retry."
            )
        if name not in self._queues:
            self._queues[name] = deque()
            self._executors.spawn(self._drain(name))
        done: asyncio.Future[Receipt] = asyncio.get_running_loop().create_future()
        self._queues[name].append(_Waiting(entry, size, done))
        self._room -= size
        try:
            return await done
        finally:
            self._room += size

    async def _drain(self, name: str) -> None:
        queue = self._queues[name]
        while queue:
            batch = []
            rows = 0
            while queue and rows < _BATCH_ROWS:
                batch.append(queue.popleft())
                rows += batch[-1].size
            results = await self._commit(name, [waiting.entry for waiting in batch])
            for waiting, result in zip(batch, results, strict=True):
                if waiting.done.cancelled():
                    continue
                if isinstance(result, Exception):
                    waiting.done.set_exception(result)
                else:
                    waiting.done.set_result(result)
        del self._queues[name]

    async def _commit(self, name: str, entries: list[Entry]) -> Sequence[Receipt | Exception]:
        try:
            return await self._executors.writes.run(append, self._database, self._limits, name, entries)
        except Exception as error:
            return [error] * len(entries)
