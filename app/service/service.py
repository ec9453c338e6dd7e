"""The service of one process: its parts put together, and the use cases outside the request path."""

import time
from collections.abc import Callable
from typing import Any, TypeVar, TypeVarTuple

from ..core.evaluation import Evaluation, EvaluationOptions
from ..limits import Limits
from ..store.database import Database
from . import queries, replace, revise
from .catalogue import Catalogue, FitObserver
from .lanes import Lanes
from .online import Online
from .publish import Published
from .queries import Description
from .replace import Submission
from .stream import Refitter, Writer
from .tables import Tables
from .variants import Variants
from .watcher import Watcher

_T = TypeVar("_T")
_Args = TypeVarTuple("_Args")


class Service:
    """Call `start` on the event loop, on a migrated database, and `close` at the end."""

    def __init__(self, url: str, limits: Limits, on_fit: FitObserver) -> None:
        self._url, self._on_fit, self.limits = url, on_fit, limits
        self._database = database = Database(url)
        self.lanes = lanes = Lanes(limits.max_queued_fits)
        self._catalogue = catalogue = Catalogue(database, lanes, limits.cache_bytes, on_fit)
        self._variants = Variants(catalogue, lanes, limits, on_fit)
        self.tables = Tables(catalogue, self._variants, lanes, limits)
        refitter = Refitter(database, lanes, catalogue, on_fit)
        self.online = Online(limits, catalogue, self.tables, Writer(database, lanes, limits), refitter)
        self._watcher = Watcher(database, lanes, limits, catalogue, refitter)

    def start(self) -> None:
        """Begin following the database."""
        self._watcher.start()

    async def close(self) -> None:
        """Stop all background work. Whatever was acknowledged is already durable."""
        await self.lanes.close()
        self._database.close()

    @property
    def database_up(self) -> bool:
        """Did the database answer the last poll?"""
        return self._watcher.database_up

    async def calibrate(
        self, name: str, read: Callable[[], Submission], *, apart: bool
    ) -> tuple[Description, Any]:
        """Read, fit, store and serve; `apart` does the first three in a worker process.

        Returns the new state and the reader's report. The caller holds a place from `lanes.admitted`.
        """
        if apart:
            result = await self.lanes.uploads.run(
                replace.read_and_calibrate_apart, self._url, self.limits, name, read
            )
        else:
            result = await self.lanes.bulk.run(
                replace.read_and_calibrate, self._database, self.limits, name, read
            )
        published, report, seconds = result
        self._on_fit("calibrate", seconds)
        await self._catalogue.settle(published)
        return Description(published.head, published.version, published.health), report

    async def change(self, name: str, asked: revise.Change) -> Description:
        """Change settings or the pin, and serve the result."""
        with self.lanes.admitted():
            began = time.perf_counter()
            result = await self.lanes.bulk.run(revise.change, self._database, self.limits, name, asked)
            if isinstance(result, Published):
                self._on_fit("settings", time.perf_counter() - began)
            await self._catalogue.settle(result)
        return await self.describe(name)

    async def describe(self, name: str) -> Description:
        """The calibrator as stored. Once this returns, predict here uses that version or a later one."""
        description = await self.query(queries.describe, name)
        await self._catalogue.settle(description.head)
        return description

    async def delete(self, name: str) -> None:
        """Remove a calibrator and its data."""
        self._catalogue.drop(name, await self.lanes.writes.run(replace.delete, self._database, name))
        self._variants.forget(name)

    async def reset_drift(self, name: str) -> None:
        """Clear the drift alarm."""
        await self.lanes.writes.run(revise.reset_drift, self._database, name)

    async def evaluate(self, name: str, options: EvaluationOptions) -> Evaluation:
        """Compare methods on the stored pairs, in a worker process."""
        with self.lanes.admitted():
            await self._catalogue.get(name)
            return await self.lanes.evaluations.run(queries.evaluate_apart, self._url, name, options)

    async def query(self, read: Callable[[Database, *_Args], _T], *args: *_Args) -> _T:
        """Run one of the quick `queries`."""
        return await self.lanes.reads.run(read, self._database, *args)

    async def bulk_query(self, read: Callable[[Database, *_Args], _T], *args: *_Args) -> _T:
        """Run one of the `queries` that load every pair."""
        with self.lanes.admitted():
            return await self.lanes.bulk.run(read, self._database, *args)
