"""Keep each table following its pairs."""

import asyncio
import logging
import time
from contextlib import suppress
from dataclasses import dataclass, field
from typing import NamedTuple

from ...errors import NotFoundError, RefusalError, UnavailableError
from ...store.database import Database
from ..executors import Executors
from ..serving.current import CurrentTables, FitObserver, is_slow
from ..transactions import queries
from ..transactions.publish import Published
from ..transactions.refit import TooCostly, refit

_REFIT_INTERVAL_SECONDS = 0.5  # so that a table follows within about a second
_TOO_COSTLY_REST_SECONDS = 600.0  # a refused fit can take a minute, and so a tenth of a core
_WILL_RETRY = "the refit failed and will be tried again"
_TOO_COSTLY = "their table would take too long to compute, as the calibrator's `warnings` explain"
_log = logging.getLogger(__name__)


@dataclass
class _Following:
    behind: bool = False
    waiters: list[asyncio.Future[None]] = field(default_factory=list)
    hurry: asyncio.Event = field(default_factory=asyncio.Event)


class _Rest(NamedTuple):
    """After a refit past its budget, none is tried until then, or until a version follows this one."""

    until: float
    latest_version: int


class Refitter:
    """At most one refit of a calibrator at a time, each taking in all that came since the last."""

    def __init__(
        self, database: Database, executors: Executors, current: CurrentTables, on_fit: FitObserver
    ) -> None:
        self._database = database
        self._executors = executors
        self._current = current
        self._on_fit = on_fit
        self._following: dict[str, _Following] = {}
        self._resting: dict[str, _Rest] = {}

    def request(self, name: str) -> None:
        """Refit soon."""
        if name not in self._following:
            self._following[name] = _Following()
            self._executors.spawn(self._follow(name))
        self._following[name].behind = True

    def is_following(self, name: str) -> bool:
        """Is a refit of this calibrator running or due?"""
        return name in self._following

    async def catch_up(self, name: str) -> None:
        """Return once the latest version holds every pair stored before this call, and is served here."""
        self.request(name)
        following = self._following[name]
        done: asyncio.Future[None] = asyncio.get_running_loop().create_future()
        following.waiters.append(done)
        following.hurry.set()
        await done

    async def _follow(self, name: str) -> None:
        following = self._following[name]
        try:
            while following.behind:
                waiters = following.waiters
                following.waiters = []
                following.behind = False
                following.hurry.clear()
                began = time.perf_counter()
                await self._refit_for(name, waiters)
                # A slow fit rests as long as it ran, so that it takes at most half of a core.
                spent = time.perf_counter() - began
                rest = max(_REFIT_INTERVAL_SECONDS - spent, spent)
                with suppress(TimeoutError):
                    await asyncio.wait_for(following.hurry.wait(), rest)
        finally:
            del self._following[name]
            _resolve(following.waiters, _stored_but_not_served(_WILL_RETRY))

    async def _refit_for(self, name: str, waiters: list[asyncio.Future[None]]) -> None:
        failure: Exception | None = _stored_but_not_served(_WILL_RETRY)
        try:
            failure = None if await self._refit(name) else _stored_but_not_served(_TOO_COSTLY)
        except NotFoundError as deleted:
            failure = deleted
        except RefusalError:
            pass  # the watcher asks again when the database is back
        finally:
            _resolve(waiters, failure)

    async def _refit(self, name: str) -> bool:
        """False if the table is past its budget."""
        version = (await self._current.get(name)).version
        if await self._is_resting(name):
            return False
        earlier = self._current.fits.get(name)
        threads = self._executors.refits(is_slow(version, earlier))
        began = time.perf_counter()
        result = await threads.run(refit, self._database, name, earlier)
        if isinstance(result, TooCostly):
            _log.warning("refit_too_costly")
            self._resting[name] = _Rest(time.monotonic() + _TOO_COSTLY_REST_SECONDS, result.latest_version)
            return False
        if isinstance(result, Published):
            self._on_fit("stream", time.perf_counter() - began)
        await self._current.serve(result)
        return True

    async def _is_resting(self, name: str) -> bool:
        rest = self._resting.get(name)
        if rest is None:
            return False
        head, _ = await self._executors.reads.run(queries.find_version, self._database, name, None)
        if head.latest_version == rest.latest_version and time.monotonic() < rest.until:
            return True
        del self._resting[name]
        return False


def _stored_but_not_served(cause: str) -> UnavailableError:
    return UnavailableError(
        "stored_but_not_served", f"The rows are stored, but {cause}. Resend only rows that have ids."
    )


def _resolve(waiters: list[asyncio.Future[None]], failure: Exception | None) -> None:
    for done in waiters:
        if done.cancelled():
            continue
        if failure is None:
            done.set_result(None)
        else:
            done.set_exception(failure)
