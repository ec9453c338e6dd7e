"""Online writes: commit them in groups, and keep each table following its pairs."""

import asyncio
import time
from collections import deque
from contextlib import suppress
from dataclasses import dataclass, field

from ..errors import NotFoundError, RefusalError, UnavailableError
from ..limits import Limits
from ..store.database import Database
from . import ledger, revise
from .catalogue import Catalogue, FitObserver
from .entries import Entry, Receipt, Rows
from .lanes import Lanes
from .publish import Published

_REFIT_INTERVAL = 0.5
_BATCH_ROWS = 50_000
_QUEUED_REQUESTS = 20


def _size(entry: Entry) -> int:
    return len(entry.predictions if isinstance(entry, Rows) else entry.outcomes) + 1


class Writer:
    """Requests that arrive during a commit share the next one, and so its wait for the disk."""

    def __init__(self, database: Database, lanes: Lanes, limits: Limits) -> None:
        self._database, self._lanes, self._limits = database, lanes, limits
        self._queues: dict[str, deque[tuple[Entry, asyncio.Future[Receipt]]]] = {}
        self._room = _QUEUED_REQUESTS * max(limits.max_predictions, _BATCH_ROWS)

    async def write(self, name: str, entry: Entry) -> Receipt:
        """Return once the entry is durable."""
        if (size := _size(entry)) > self._room:
            raise UnavailableError(
                "too_many_writes", "Writes arrive faster than the database takes them; retry."
            )
        if name not in self._queues:
            self._queues[name] = deque()
            self._lanes.spawn(self._drain(name))
        done: asyncio.Future[Receipt] = asyncio.get_running_loop().create_future()
        self._queues[name].append((entry, done))
        self._room -= size
        try:
            return await done
        finally:
            self._room += size

    async def _drain(self, name: str) -> None:
        queue = self._queues[name]
        while queue:
            batch, rows = [], 0
            while queue and rows < _BATCH_ROWS:
                batch.append(queue.popleft())
                rows += _size(batch[-1][0])
            entries = [entry for entry, _ in batch]
            results: list[Receipt | Exception] = []
            try:
                results += await self._lanes.writes.run(
                    ledger.write, self._database, self._limits, name, entries
                )
            except Exception as error:
                results = [error] * len(batch)
            for (_, done), result in zip(batch, results, strict=True):
                if done.cancelled():
                    continue
                if isinstance(result, Exception):
                    done.set_exception(result)
                else:
                    done.set_result(result)
        del self._queues[name]


@dataclass
class _Following:
    behind: bool = False
    waiters: list[asyncio.Future[None]] = field(default_factory=list)
    hurry: asyncio.Event = field(default_factory=asyncio.Event)


class Refitter:
    """At most one refit of a calibrator at a time, each taking in all that came since the last."""

    def __init__(self, database: Database, lanes: Lanes, catalogue: Catalogue, on_fit: FitObserver) -> None:
        self._database, self._lanes, self._catalogue, self._on_fit = database, lanes, catalogue, on_fit
        self._following: dict[str, _Following] = {}

    def request(self, name: str) -> None:
        """Refit soon."""
        if name not in self._following:
            self._following[name] = _Following()
            self._lanes.spawn(self._follow(name))
        self._following[name].behind = True

    def is_following(self, name: str) -> bool:
        """Is a refit of this calibrator running or due?"""
        return name in self._following

    async def catch_up(self, name: str) -> None:
        """Return once the latest version holds every pair stored before this call, and is served here."""
        self.request(name)
        following = self._following[name]
        following.waiters.append(done := asyncio.get_running_loop().create_future())
        following.hurry.set()
        await done

    async def _follow(self, name: str) -> None:
        following = self._following[name]
        try:
            while following.behind:
                waiters, following.waiters, following.behind = following.waiters, [], False
                following.hurry.clear()
                began = time.perf_counter()
                await self._refit_for(name, waiters)
                # A slow fit rests as long as it ran, so that it takes at most half of a core.
                spent = time.perf_counter() - began
                with suppress(TimeoutError):
                    await asyncio.wait_for(following.hurry.wait(), max(_REFIT_INTERVAL - spent, spent))
        finally:
            del self._following[name]
            for done in following.waiters:
                _resolve(done, _stored_but_not_served())

    async def _refit_for(self, name: str, waiters: list[asyncio.Future[None]]) -> None:
        failure: Exception | None = _stored_but_not_served()
        try:
            await self._refit(name)
            failure = None
        except NotFoundError as deleted:
            failure = deleted
        except RefusalError:
            pass  # the watcher asks again when the database is back
        finally:
            for done in waiters:
                _resolve(done, failure)

    async def _refit(self, name: str) -> None:
        version = (await self._catalogue.get(name)).version
        earlier = self._catalogue.fit_of(name)
        size = max(version.stop - version.start, len(earlier.calibrator.pairs) if earlier else 0)
        began = time.perf_counter()
        result = await self._lanes.fitting(size, version.scaled).run(
            revise.refit, self._database, name, earlier
        )
        if isinstance(result, Published):
            self._on_fit("stream", time.perf_counter() - began)
        await self._catalogue.settle(result)


def _stored_but_not_served() -> UnavailableError:
    return UnavailableError(
        "stored_but_not_served",
        "The rows are stored, but the refit failed and will be tried again. Resend only rows that have ids.",
    )


def _resolve(done: asyncio.Future[None], failure: Exception | None) -> None:
    if done.cancelled():
        return
    if failure is None:
        done.set_result(None)
    else:
        done.set_exception(failure)
