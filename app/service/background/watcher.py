"""Follow what other processes write to the database."""

import asyncio
import logging
import time
from contextlib import suppress
from typing import NamedTuple

from ...errors import RefusalError, UnavailableError
from ...limits import Limits
from ...store.database import Database
from ...store.heads import Progress
from ..executors import Executors
from ..serving.current import CurrentTables
from ..transactions import queries
from ..transactions.append import expire
from .refitter import Refitter

_POLL_SECONDS = 0.15
_ORPHANED_AFTER_SECONDS = 0.8  # longer than a live writer rests between its refits
_RETRY_SECONDS = 5.0
_EXPIRE_EVERY_SECONDS = 600.0
_log = logging.getLogger(__name__)


class _Behind(NamedTuple):
    """A calibrator has had pairs that no version holds, with this version served, since then."""

    version: int
    since: float


class Watcher:
    """Polls for new versions and deletes, and refits pairs whose writer died before it could."""

    def __init__(
        self,
        database: Database,
        executors: Executors,
        limits: Limits,
        current: CurrentTables,
        refitter: Refitter,
    ) -> None:
        self._database = database
        self._executors = executors
        self._limits = limits
        self._current = current
        self._refitter = refitter
        self._digest: tuple[int, ...] | None = None
        self._progress: dict[str, Progress] = {}
        self._behind: dict[str, _Behind] = {}
        self._refreshing: set[str] = set()
        self._stale: set[str] = set()
        self.database_up = True

    def start(self) -> None:
        """Begin watching. Tables load in the background; a request for one does not wait its turn."""
        for work in (self._poll(), self._warm(), self._expire()):
            self._executors.spawn(work)

    async def _poll(self) -> None:
        patience = 0.0  # at the start, whatever is behind has no writer
        while True:
            if await self._read_progress():
                self._refresh_stale()
                self._adopt_orphans(patience)
                patience = _ORPHANED_AFTER_SECONDS
            await asyncio.sleep(_POLL_SECONDS)

    async def _read_progress(self) -> bool:
        """Did the database answer?"""
        try:
            self._digest, progress = await self._executors.reads.run(
                queries.progress_since, self._database, self._digest
            )
        except Exception as error:
            if self.database_up:
                _log.warning("database_down", exc_info=not isinstance(error, UnavailableError))
            self.database_up = False
            self._digest = None
            return False
        if not self.database_up:
            _log.info("database_up")
            # A standby may have taken over, on which the same numbers mean other versions.
            self._stale = set(self._current.tables)
        self.database_up = True
        if progress is not None:
            self._take_in(progress)
        return True

    def _take_in(self, progress: dict[str, Progress]) -> None:
        self._progress = progress
        before = self._behind
        self._behind = {}
        for name, (version, _, is_behind) in progress.items():
            if is_behind:
                is_known = name in before and before[name].version == version
                self._behind[name] = before[name] if is_known else _Behind(version, time.monotonic())

    def _refresh_stale(self) -> None:
        """At every poll: a slow write or load here may come to be served after the poll that outdated it."""
        for name, table in self._current.tables.items():
            stored = self._progress.get(name)
            served = (table.version.version, table.version.edits)
            is_stale = (
                stored is None or (stored.served_version, stored.edits) != served or name in self._stale
            )
            if is_stale and name not in self._refreshing:
                self._refreshing.add(name)
                self._executors.spawn(self._refresh(name))

    async def _refresh(self, name: str) -> None:
        try:
            await self._current.refresh(name)
            self._stale.discard(name)
        except RefusalError:
            pass
        except Exception:
            _log.exception("load_failed")
            await asyncio.sleep(_RETRY_SECONDS)
        finally:
            self._refreshing.discard(name)

    def _adopt_orphans(self, patience: float) -> None:
        now = time.monotonic()
        for name, behind in self._behind.items():
            if now - behind.since >= patience and not self._refitter.is_following(name):
                self._behind[name] = behind._replace(since=now)
                self._refitter.request(name)

    async def _warm(self) -> None:
        """Load every table, at half speed, so that each can be served through a database outage."""
        retry_at: dict[str, float] = {}
        while True:
            for name in self._progress.keys() - self._current.tables.keys():
                began = time.monotonic()
                if began < retry_at.get(name, 0.0) or not self.database_up:
                    continue
                load = self._executors.spawn(self._current.get(name))
                (result,) = await asyncio.gather(load, return_exceptions=True)
                if isinstance(result, Exception):
                    retry_at[name] = began + _RETRY_SECONDS
                await asyncio.sleep(min(time.monotonic() - began, _POLL_SECONDS))
            retry_at = {name: at for name, at in retry_at.items() if at > time.monotonic()}
            await asyncio.sleep(_POLL_SECONDS)

    async def _expire(self) -> None:
        while True:
            await asyncio.sleep(min(_EXPIRE_EVERY_SECONDS, max(self._limits.pending_seconds, 1.0)))
            with suppress(RefusalError):
                for name in await self._executors.reads.run(queries.awaiting_outcomes, self._database):
                    await self._executors.writes.run(expire, self._database, self._limits, name)
