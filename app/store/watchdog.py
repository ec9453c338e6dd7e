"""Give up on a PostgreSQL that has frozen. Its kernel still answers, so no TCP timeout would ever fire."""

import socket
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any
from weakref import WeakKeyDictionary

import psycopg
from sqlalchemy import Engine, event

_PATIENCE_SECONDS = 2.0
_CHECK_SECONDS = 0.25


class Watchdog:
    """A slow transaction may be honest work, so the test is whether a new connection gets any answer.

    If it gets none, every open connection is cut, which wakes the threads that wait on them, and `silent`
    is true until the server answers again.
    """

    def __init__(self, engine: Engine, options: dict[str, str]) -> None:
        self._options = {**engine.dialect.create_connect_args(engine.url)[1], **options}
        self._lock, self._closed = threading.Lock(), threading.Event()
        self._began: dict[object, float] = {}
        # Duplicates, since a connection's own descriptor may be closed and reused at any moment.
        self._sockets: WeakKeyDictionary[object, socket.socket] = WeakKeyDictionary()
        self.silent = False
        event.listen(engine, "connect", self._remember, insert=True)
        event.listen(engine, "close", self._forget)
        event.listen(engine, "close_detached", self._forget)
        threading.Thread(target=self._watch, daemon=True, name="sccp-watchdog").start()

    @contextmanager
    def watching(self) -> Iterator[None]:
        """Wrap each use of the database in this."""
        with self._lock:
            self._began[use := object()] = time.monotonic()
        try:
            yield
        finally:
            with self._lock:
                del self._began[use]

    def close(self) -> None:
        """Stop watching."""
        self._closed.set()

    def _remember(self, connection: Any, _record: object) -> None:
        with self._lock:
            self._sockets[connection] = socket.socket(fileno=socket.dup(connection.fileno()))

    def _forget(self, connection: object, _record: object = None) -> None:
        with self._lock:
            if duplicate := self._sockets.pop(connection, None):
                duplicate.close()

    def _watch(self) -> None:
        answered = 0.0
        while not self._closed.wait(_CHECK_SECONDS):
            with self._lock:
                oldest = min(self._began.values(), default=time.monotonic())
            if self.silent or time.monotonic() - max(oldest, answered) > _PATIENCE_SECONDS:
                self.silent = not self._answers()
                if self.silent:
                    self._cut()
                answered = time.monotonic()

    def _answers(self) -> bool:
        try:
            psycopg.connect(**self._options).close()
        except psycopg.Error as error:
            return not isinstance(error, psycopg.errors.ConnectionTimeout)  # a refusal is an answer too
        return True

    def _cut(self) -> None:
        with self._lock:
            for duplicate in self._sockets.values():
                with suppress(OSError):
                    duplicate.shutdown(socket.SHUT_RDWR)
