"""Rid the database's file of what was deleted."""

import asyncio

from ...store.database import Database
from ..executors import Executors

_RETRY_SECONDS = 60.0


class Scrubber:
    """One scrub at a time, which serves all that asked before it began. One that fails is tried again."""

    def __init__(self, database: Database, executors: Executors) -> None:
        self._database = database
        self._executors = executors
        self._turn = asyncio.Lock()
        self._asked = 0
        self._served = 0
        self._will_retry = False

    async def scrub(self) -> bool:
        """Are the bytes of all that was deleted before this call gone?"""
        self._asked += 1
        ticket = self._asked
        async with self._turn:
            if self._served < ticket:
                asked = self._asked
                if await self._executors.requests.run(self._database.scrub):
                    self._served = asked
        if self._served < ticket and not self._will_retry:
            self._will_retry = True
            self._executors.spawn(self._retry())
        return self._served >= ticket

    async def _retry(self) -> None:
        await asyncio.sleep(_RETRY_SECONDS)
        self._will_retry = False
        if self._served < self._asked:
            await self.scrub()
