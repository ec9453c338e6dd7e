"""Connections and transactions on a SQLite file."""

import shutil
import sqlite3
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from sqlalchemy import URL, Connection, create_engine, event

from ..errors import ConflictError

LEAST_VERSION = (3, 34)
"""That of RHEL 9 and Debian 11. It has no RETURNING, DROP COLUMN, STRICT or JSON operators."""

_PRAGMAS = (
    "synchronous = FULL",  # a commit outlives a power cut
    "journal_size_limit = 4194304",  # the log shrinks to its usual 1,000 pages after a large write
    "secure_delete = ON",  # zero what is deleted; builds of SQLite differ in their default
)
# A checkpoint holds up writers while it waits for readers. So it waits in short spells, and pauses
# between them for the 0.1 s after which a waiting writer of another process tries again.
_CHECKPOINT_SPELL_SECONDS = 0.5
_CHECKPOINT_PAUSE_SECONDS = 0.1
_ROOM_TO_REWRITE = 1.1  # times the database: the log takes each page with a header, and an index beside it


class Sqlite:
    """The SQLite side of `Database`."""

    def __init__(self, url: URL, lock_wait_seconds: float) -> None:
        _require_version()
        self._path = Path(str(url.database))
        self.engine = create_engine(
            url,
            connect_args={"timeout": lock_wait_seconds, "isolation_level": None},  # we say BEGIN ourselves
            hide_parameters=True,
            pool_size=8,
            max_overflow=16,
        )
        # SQLAlchemy would add RETURNING where it can. Without it, every version gets the same statements.
        self.engine.dialect.insert_returning = False
        event.listen(self.engine, "connect", _configure)
        # SQLite has one writer, and polls for its turn. Threads of one process queue here instead.
        self._turn = threading.Lock()

    @contextmanager
    def read(self) -> Iterator[Connection]:
        with self.engine.begin() as connection:
            connection.exec_driver_sql("BEGIN")
            yield connection

    @contextmanager
    def write(self) -> Iterator[Connection]:
        with self._turn, self.engine.begin() as connection:
            connection.exec_driver_sql("BEGIN IMMEDIATE")
            yield connection

    def scrub(self, seconds: float) -> bool:
        with self.engine.connect() as connection:
            connection.detach()  # its short waits must not go back to the pool
            try:
                rewritten = self._rewrite(connection, seconds)
            finally:
                # Even with no rewrite, this removes all that `secure_delete` has zeroed.
                emptied = _empty_log(connection, seconds)
            return rewritten and emptied

    def close(self) -> None:
        self.engine.dispose()

    def _rewrite(self, connection: Connection, seconds: float) -> bool:
        """Build the file anew from its live rows.

        `secure_delete` is not enough. It misses the copies that a row leaves behind when pages are split
        or merged, and all that was deleted while it was off.
        """
        deadline = time.monotonic() + seconds
        if not self._turn.acquire(timeout=seconds):
            return False
        try:
            _wait_at_most(connection, deadline - time.monotonic())
            if not self._has_room(connection):
                return False
            connection.exec_driver_sql("VACUUM")
        finally:
            self._turn.release()
        return True

    def _has_room(self, connection: Connection) -> bool:
        """A log that filled the disk could not be emptied again, since that may need the file to grow."""
        pages: int = connection.exec_driver_sql("PRAGMA page_count").scalar_one()
        page_bytes: int = connection.exec_driver_sql("PRAGMA page_size").scalar_one()
        size = pages * page_bytes
        only_in_log = max(0, size - self._path.stat().st_size)
        return shutil.disk_usage(self._path.resolve().parent).free > _ROOM_TO_REWRITE * size + only_in_log


def _require_version() -> None:
    if sqlite3.sqlite_version_info < LEAST_VERSION:
        least = ".".join(map(str, LEAST_VERSION))
        raise ConflictError(
            "bad_setting",
            f"This Python has SQLite {sqlite3.sqlite_version}, and the service needs {least} or later. "
            "Use a Python with a newer one, or point --database at PostgreSQL.",
        )


def _configure(connection: sqlite3.Connection, _record: object) -> None:
    for pragma in _PRAGMAS:
        connection.execute(f"PRAGMA {pragma}")


def _wait_at_most(connection: Connection, seconds: float) -> None:
    connection.exec_driver_sql(f"PRAGMA busy_timeout = {int(seconds * 1000)}").close()


def _empty_log(connection: Connection, seconds: float) -> bool:
    """Copy the write-ahead log into the file and cut it to nothing, once no reader needs the old pages."""
    deadline = time.monotonic() + seconds
    _wait_at_most(connection, min(seconds, _CHECKPOINT_SPELL_SECONDS))
    while True:
        blocked = connection.exec_driver_sql("PRAGMA wal_checkpoint(TRUNCATE)").scalar()
        if not blocked:
            return True
        if time.monotonic() >= deadline:
            return False
        time.sleep(_CHECKPOINT_PAUSE_SECONDS)
