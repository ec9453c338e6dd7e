"""Each calibrator's served table, held in memory and swapped in one assignment."""

import asyncio
import time
from collections.abc import Callable
from typing import TypeAlias

from ..errors import NotFoundError
from ..store.database import Database
from ..store.heads import Head
from ..store.versions import Version
from . import checks
from .fits import Fit, Ingredients, Recipe
from .lanes import Lanes
from .publish import Published
from .served import Served

FitObserver: TypeAlias = Callable[[str, float], None]
"""Is told why each fit was made, and the seconds that it took."""


class Catalogue:
    """Only the event loop touches this. `served` is never evicted, so it outlasts a database outage."""

    def __init__(self, database: Database, lanes: Lanes, cache_bytes: int, on_fit: FitObserver) -> None:
        self._database, self._lanes, self._on_fit = database, lanes, on_fit
        self.served: dict[str, Served] = {}
        self._fits: dict[str, Fit] = {}
        self._cache_bytes, self._cached_bytes = cache_bytes, 0
        # A slow load must not undo a later one, so each name remembers the newest head that it took.
        self._taken: dict[str, tuple[int, int]] = {}
        self._loading: dict[str, asyncio.Lock] = {}

    async def get(self, name: str) -> Served:
        """The served table. A name that this process has not met is looked for in the database."""
        return self.served.get(name) or await self.refresh(name, only_missing=True)

    async def refresh(self, name: str, *, only_missing: bool = False) -> Served:
        """Load the version that the database says is served, unless it is loaded."""
        lock = self._loading.setdefault(name, asyncio.Lock())
        try:
            async with lock:
                if only_missing and name in self.served:
                    return self.served[name]
                return await self._load(name)
        finally:
            if name not in self.served and not lock.locked():
                self._loading.pop(name, None)

    async def _load(self, name: str) -> Served:
        before, taken = self.served.get(name), self._taken.get(name, (0, 0))
        try:
            head, version = await self._lanes.reads.run(self.find_version, name, None)
            if (head.id, head.revision) < taken or _clash(before, version):
                # This read began later than the one taken, so the database went back in time: a restore,
                # or a failover to a standby that lagged. What was sorted here may no longer be stored.
                self._taken.pop(name, None)
                self._forget_fit(name)
            if before is not None and before.version == version:
                self._take(head, before)
                return self.served.get(name, before)
            lane = self._lanes.fitting(version.stop - version.start, version.scaled)
            head, version, fit = await lane.run(self.fit_version, name, None, self.fit_of(name))
        except NotFoundError:
            if before is not None and self.served.get(name) is before:
                self.drop(name, before.version.calibrator_id)
            raise
        served = Served(name, version, fit.calibrator.table)
        if self._take(head, served):
            self.keep_fit(name, fit)
        return self.served.get(name, served)

    def find_version(self, name: str, number: int | None) -> tuple[Head, Version]:
        """Blocking: the head, and that version or the served one."""
        with self._database.read() as connection:
            head = checks.require_head(connection, name)
            return head, checks.require_version(connection, head, number)

    def fit_version(self, name: str, number: int | None, earlier: Fit | None) -> tuple[Head, Version, Fit]:
        """Blocking: the same with its fit."""
        began = time.perf_counter()
        with self._database.read() as connection:
            head = checks.require_head(connection, name)
            version = checks.require_version(connection, head, number)
            ingredients = Ingredients.gather(connection, Recipe.of(version), earlier)
        fit = ingredients.fit()
        self._on_fit("load", time.perf_counter() - began)
        return head, version, fit

    async def settle(self, result: Published | Head) -> None:
        """Serve what a write of this process has just made current."""
        if isinstance(result, Published):
            if result.fit is not None:
                self.keep_fit(result.head.name, result.fit)
            if result.head.served_version == result.version.version:
                self._take(result.head, Served(result.head.name, result.version, result.table))
                return
        head = result if isinstance(result, Head) else result.head
        if (served := self.served.get(head.name)) and served.version.version == head.served_version:
            self._take(head, served)
        else:
            await self.refresh(head.name)

    def _take(self, head: Head, served: Served) -> bool:
        if (head.id, head.revision) < self._taken.get(head.name, (0, 0)):
            return False
        self._taken[head.name], self.served[head.name] = (head.id, head.revision), served
        return True

    def drop(self, name: str, calibrator_id: int) -> None:
        """Stop serving a deleted calibrator, unless the name already belongs to a newer one."""
        if self._taken.get(name, (0, 0))[0] <= calibrator_id:
            self._taken[name] = (calibrator_id + 1, 0)
            self.served.pop(name, None)
            self._forget_fit(name)

    def fit_of(self, name: str) -> Fit | None:
        """The calibrator's last fit in this process, if there is still room for it."""
        return self._fits.get(name)

    def keep_fit(self, name: str, fit: Fit) -> None:
        """Keep sorted pairs for the next refit, and drop the longest unused beyond the budget."""
        self._forget_fit(name)
        self._fits[name] = fit
        self._cached_bytes += fit.calibrator.pairs.nbytes
        while self._cached_bytes > self._cache_bytes:
            self._forget_fit(next(iter(self._fits)))

    def _forget_fit(self, name: str) -> None:
        if fit := self._fits.pop(name, None):
            self._cached_bytes -= fit.calibrator.pairs.nbytes


def _clash(served: Served | None, stored: Version) -> bool:
    return served is not None and served.version.version == stored.version and served.version != stored
