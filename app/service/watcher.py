"""Follow what other processes write to the database."""

import asyncio
import logging
import time
from contextlib import suppress

from ..errors import RefusalError, UnavailableError
from ..limits import Limits
from ..store import heads
from ..store.database import Database
from . import ledger
from .catalogue import Catalogue
from .lanes import Lanes
from .stream import Refitter

_POLL_SECONDS = 0.15
_ORPHANED_AFTER = 0.8
_RETRY_SECONDS = 5.0
_EXPIRE_EVERY = 600.0
_log = logging.getLogger(__name__)


class Watcher:
    """Polls for new versions and deletes, and refits pairs whose writer died before it could."""

    def __init__(
        self, database: Database, lanes: Lanes, limits: Limits, catalogue: Catalogue, refitter: Refitter
    ) -> None:
        self._database, self._lanes, self._limits = database, lanes, limits
        self._catalogue, self._refitter = catalogue, refitter
        self._digest: tuple[int, ...] | None = None
        self._states: dict[str, tuple[int, bool]] = {}
        self._behind: dict[str, tuple[int, float]] = {}
        self._refreshing: set[str] = set()
        self._stale: set[str] = set()
        self.database_up = True

    def start(self) -> None:
        """Begin watching. Tables load in the background; a request for one does not wait its turn."""
        for work in (self._poll(), self._warm(), self._expire()):
            self._lanes.spawn(work)

    async def _poll(self) -> None:
        first = True
        while True:
            try:
                states = await self._lanes.polls.run(self._read_states)
            except Exception as error:
                if self.database_up:
                    _log.warning("database_down", exc_info=not isinstance(error, UnavailableError))
                self.database_up, self._digest = False, None
            else:
                if not self.database_up:
                    _log.info("database_up")
                    # A standby may have taken over, on which the same numbers mean other versions.
                    self._stale = set(self._catalogue.served)
                self.database_up = True
                if states is not None:
                    self._take_in(states)
                self._refresh_stale()
                self._adopt_orphans(patience=0.0 if first else _ORPHANED_AFTER)
                first = False
            await asyncio.sleep(_POLL_SECONDS)

    def _read_states(self) -> dict[str, tuple[int, bool]] | None:
        with self._database.read() as connection:
            if (digest := heads.digest(connection)) == self._digest:
                return None
            states, self._digest = heads.states(connection), digest
            return states

    def _take_in(self, states: dict[str, tuple[int, bool]]) -> None:
        self._states, now = states, time.monotonic()
        waiting = {name: (version, now) for name, (version, behind) in states.items() if behind}
        self._behind = {
            name: old if (old := self._behind.get(name, new))[0] == new[0] else new
            for name, new in waiting.items()
        }

    def _refresh_stale(self) -> None:
        """At every poll: a slow write or load here may come to be served after the poll that outdated it."""
        for name, served in self._catalogue.served.items():
            stale = self._states.get(name, (0,))[0] != served.version.version or name in self._stale
            if stale and name not in self._refreshing:
                self._refreshing.add(name)
                self._lanes.spawn(self._refresh(name))

    async def _refresh(self, name: str) -> None:
        try:
            await self._catalogue.refresh(name)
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
        for name, (version, since) in self._behind.items():
            if now - since >= patience and not self._refitter.is_following(name):
                self._behind[name] = (version, now)
                self._refitter.request(name)

    async def _warm(self) -> None:
        """Load every table, at half speed, so that each can be served through a database outage."""
        failed: dict[str, float] = {}
        while True:
            for name in self._states.keys() - self._catalogue.served.keys():
                if (began := time.monotonic()) < failed.get(name, 0.0) or not self.database_up:
                    continue
                load = self._lanes.spawn(self._catalogue.get(name))
                if isinstance((await asyncio.gather(load, return_exceptions=True))[0], Exception):
                    failed[name] = began + _RETRY_SECONDS
                await asyncio.sleep(min(time.monotonic() - began, _POLL_SECONDS))
            failed = {name: until for name, until in failed.items() if until > time.monotonic()}
            await asyncio.sleep(_POLL_SECONDS)

    async def _expire(self) -> None:
        while True:
            await asyncio.sleep(min(_EXPIRE_EVERY, max(self._limits.pending_seconds, 1.0)))
            with suppress(RefusalError):
                for name in await self._lanes.reads.run(self._awaiting):
                    await self._lanes.writes.run(ledger.expire, self._database, self._limits, name)

    def _awaiting(self) -> list[str]:
        with self._database.read() as connection:
            return heads.awaiting_outcomes(connection)
