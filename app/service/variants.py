"""Tables that a request asks for: another alpha, interval type, version or range of scales."""

import asyncio
import math
import time
from collections import Counter
from dataclasses import dataclass, field
from typing import NamedTuple

from ..core.isotonic.ladder import BAND
from ..core.settings import IntervalType
from ..errors import BusyError, TooLargeError
from ..limits import Limits
from ..store.versions import Version
from . import checks
from .catalogue import Catalogue, FitObserver
from .fits import Fit, Recipe
from .lanes import Lanes
from .served import Served

_SAVED_UP_SECONDS = 40.0  # a key may spend at once what it earns in this time
_MOST_WAITING = 16
_MOST_RUNGS = 24 * BAND


class Wanted(NamedTuple):
    """A table's identity. `rungs` None stands for those that are ready anyway."""

    name: str
    version: int
    alpha: float
    interval_type: IntervalType
    rungs: tuple[int, ...] | None


@dataclass
class _Account:
    """One key's turn at building tables, and the seconds of CPU that it has left."""

    seconds: float = math.inf
    updated: float = field(default_factory=time.monotonic)
    waiting: Counter[Wanted] = field(default_factory=Counter)
    turn: asyncio.Lock = field(default_factory=asyncio.Lock)


class Variants:
    """A bounded cache that one key cannot flood.

    A key builds one table at a time, within its share of a core. When the cache is full, the key that
    holds the most tables loses its longest unused.
    """

    def __init__(self, catalogue: Catalogue, lanes: Lanes, limits: Limits, on_fit: FitObserver) -> None:
        self._catalogue, self._lanes, self._limits, self._on_fit = catalogue, lanes, limits, on_fit
        self._tables: dict[Wanted, tuple[Served, int]] = {}
        self._building: dict[Wanted, asyncio.Task[Served]] = {}
        self._accounts: dict[int, _Account] = {}

    def _cached(self, wanted: Wanted, version: Version) -> Served | None:
        entry = self._tables.pop(wanted, None)
        # After a restore of the database, a number can stand for another version.
        if entry is None or entry[0].version.created_at != version.created_at:
            return None
        self._tables[wanted] = entry
        return entry[0]

    def known_version(self, name: str, number: int) -> Version | None:
        """A version that some cached table belongs to."""
        return next((s.version for w, (s, _) in self._tables.items() if w[:2] == (name, number)), None)

    async def get(self, wanted: Wanted, version: Version, caller: int) -> Served:
        """The table, built at the expense of `caller` unless someone else is building it."""
        if served := self._cached(wanted, version):
            return served
        if wanted.rungs is not None and len(wanted.rungs) > _MOST_RUNGS:
            raise TooLargeError(
                "table_too_large",
                "The scales asked for span too many orders of magnitude. Split the request.",
            )
        if wanted in self._building:
            return await asyncio.shield(self._building[wanted])
        account = self._accounts.setdefault(caller, _Account())
        self._check(account, wanted in account.waiting or len(account.waiting) < _MOST_WAITING)
        account.waiting[wanted] += 1
        try:
            return await self._in_turn(wanted, version, caller)
        finally:
            account.waiting -= Counter([wanted])

    async def _in_turn(self, wanted: Wanted, version: Version, caller: int) -> Served:
        """Others share a build only once it has begun, so none waits in this key's queue or gets its 429."""
        account = self._accounts[caller]
        async with account.turn:
            if served := self._cached(wanted, version):
                return served
            if wanted not in self._building:
                self._check(account, has_room=True)
                self._building[wanted] = self._lanes.spawn(self._build(wanted, version, caller))
            return await asyncio.shield(self._building[wanted])

    def _check(self, account: _Account, has_room: bool) -> None:
        now, share = time.monotonic(), self._limits.fit_share
        account.seconds = min(_SAVED_UP_SECONDS * share, account.seconds + (now - account.updated) * share)
        account.updated = now
        if account.seconds <= 0 or not has_room:
            raise BusyError(
                "too_many_tables",
                "This key asks for new tables (its own alpha, interval_type, version or far-out scales) "
                "faster than its share allows. Reuse a few values, or retry shortly.",
            )

    async def _build(self, wanted: Wanted, version: Version, caller: int) -> Served:
        began, earlier = time.perf_counter(), self._catalogue.fit_of(wanted.name)
        spent: list[float] = []
        try:
            served, fit = await self._lanes.requested.run(self._compute, wanted, version, earlier, spent)
        finally:
            self._accounts[caller].seconds -= sum(spent)
            del self._building[wanted]
        self._on_fit("request", time.perf_counter() - began)
        current = self._catalogue.served.get(wanted.name)
        if (
            current
            and current.version.version == wanted.version
            and self._catalogue.fit_of(wanted.name) is earlier
        ):
            self._catalogue.keep_fit(wanted.name, fit)
        self._keep(wanted, served, caller)
        return served

    def _compute(
        self, wanted: Wanted, version: Version, fit: Fit | None, spent: list[float]
    ) -> tuple[Served, Fit]:
        """`spent` gets the thread's own time, so that a key does not pay for waiting on others."""
        began = time.thread_time()
        try:
            if fit is None or fit.recipe != Recipe.of(version):
                fit = self._catalogue.fit_version(wanted.name, wanted.version, fit)[2]
            rungs = wanted.rungs or fit.calibrator.table.rungs
            table = fit.calibrator.table_at(
                wanted.alpha, wanted.interval_type, rungs, checks.request_budget()
            )
            return Served(wanted.name, version, table), fit
        finally:
            spent.append(time.thread_time() - began)

    def _keep(self, wanted: Wanted, served: Served, caller: int) -> None:
        self._tables[wanted] = (served, caller)
        while len(self._tables) > 1 and (
            len(self._tables) > self._limits.max_cached_tables
            or sum(table.nbytes for table, _ in self._tables.values()) > self._limits.cache_bytes
        ):
            greediest = Counter(owner for _, owner in self._tables.values()).most_common(1)[0][0]
            del self._tables[next(key for key, (_, owner) in self._tables.items() if owner == greediest)]

    def forget(self, name: str) -> None:
        """Drop the tables of a deleted calibrator."""
        self._tables = {wanted: entry for wanted, entry in self._tables.items() if wanted.name != name}
