"""Connections and transactions, and what a database's failures mean to a caller."""

import logging
import sqlite3
import threading
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sqlalchemy import URL, Connection, Engine, create_engine, event, exc, func, make_url, select

from ..errors import InvalidInputError, UnavailableError

if TYPE_CHECKING:
    from .watchdog import Watchdog

_LOCK_WAIT_SECONDS = 30
_LOG_EVERY_SECONDS = 10
_CATALOGUE_LOCK = 0x73636370  # "sccp"
# A server that vanishes without a word is given up on in about ten seconds.
_POSTGRES_OPTIONS = {
    "connect_timeout": "3",
    "keepalives_idle": "5",
    "keepalives_interval": "2",
    "keepalives_count": "3",
    "tcp_user_timeout": "10000",
    "application_name": "sccp",
    "client_encoding": "utf8",
}
_log = logging.getLogger(__name__)


def parse_url(text: str) -> URL:
    """The URL of a SQLite file or a PostgreSQL database. The message never repeats `text`."""
    try:
        url = make_url(text)
    except (exc.ArgumentError, ValueError):
        url = URL.create("unreadable")
    if url.drivername == "sqlite" and url.database and url.database != ":memory:":
        return URL.create("sqlite", database=str(Path(url.database).expanduser().absolute()))
    if url.drivername in ("postgresql", "postgres", "postgresql+psycopg") and "@" not in (url.host or ""):
        return url.set(drivername="postgresql+psycopg")
    raise InvalidInputError(
        "bad_setting",
        "The database must be sqlite:///PATH or postgresql://USER:PASSWORD@HOST/NAME, with special "
        "characters percent-encoded. Set --database or SCCP_DATABASE.",
    )


class Database:
    """A pool of connections. Safe to share between threads, but not between processes."""

    def __init__(self, url: str) -> None:
        self.url = parse_url(url)
        self.is_sqlite = self.url.drivername == "sqlite"
        self._watchdog: Watchdog | None
        self.engine, self._watchdog = (
            (_sqlite_engine(self.url), None) if self.is_sqlite else _postgres(self.url)
        )
        self._logged: dict[str, float] = {}
        # SQLite has one writer, and polls for its turn. Threads of one process queue here instead.
        self._turn: AbstractContextManager[object] = threading.Lock() if self.is_sqlite else nullcontext()

    def __str__(self) -> str:
        """The location, without a password or any option that might hold one."""
        if self.is_sqlite:
            return f"sqlite:///{self.url.database}"
        url = self.url
        return URL.create(
            "postgresql", url.username, None, url.host, url.port, url.database
        ).render_as_string()

    @contextmanager
    def read(self) -> Iterator[Connection]:
        """A transaction that sees one snapshot."""
        with self.translated(), self.engine.connect() as connection:
            snapshot = "BEGIN" if self.is_sqlite else "SET TRANSACTION ISOLATION LEVEL REPEATABLE READ"
            connection.exec_driver_sql(snapshot)
            yield connection
            connection.commit()  # a rollback would make psycopg forget its prepared statements

    @contextmanager
    def write(self) -> Iterator[Connection]:
        """A transaction that is durable when the block ends, and leaves no trace if it raises."""
        with self._turn, self.translated(), self.engine.begin() as connection:
            if self.is_sqlite:
                connection.exec_driver_sql("BEGIN IMMEDIATE")
            yield connection

    def close(self) -> None:
        """Close every pooled connection."""
        if self._watchdog:
            self._watchdog.close()
        self.engine.dispose()

    @contextmanager
    def translated(self) -> Iterator[None]:
        """Turn failures of the disk, the network or the server into refusals."""
        if self._watchdog and self._watchdog.silent:
            raise _not_answering()
        try:
            with self._watchdog.watching() if self._watchdog else nullcontext():
                yield
        except exc.TimeoutError as error:
            raise UnavailableError("database_unavailable", "The database is overloaded; retry.") from error
        except exc.DBAPIError as error:
            if (refusal := _refusal(error)) is None:
                raise
            self._log_failure(refusal.code, _kind(error))
            raise refusal from error

    def _log_failure(self, code: str, kind: str) -> None:
        """The request log has only a 503, which does not tell a full disk from a lost connection."""
        if (now := time.monotonic()) >= self._logged.get(code, 0.0):
            self._logged[code] = now + _LOG_EVERY_SECONDS
            _log.warning(code, extra={"cause": kind})


def lock_catalogue(connection: Connection) -> None:
    """Wait for sole right to create calibrators or migrate, until this write transaction ends."""
    if connection.dialect.name == "postgresql":
        connection.execute(select(func.pg_advisory_xact_lock(_CATALOGUE_LOCK)))


def _kind(error: exc.DBAPIError) -> str:
    return getattr(error.orig, "sqlite_errorname", None) or getattr(error.orig, "sqlstate", None) or ""


def _refusal(error: exc.DBAPIError) -> UnavailableError | None:
    kind = _kind(error)
    if kind.startswith(("SQLITE_FULL", "SQLITE_IOERR", "53100")):
        return UnavailableError(
            "storage_full", "The database cannot write: its disk is full or failing. Free space, then retry."
        )
    if kind.startswith(("SQLITE_READONLY", "SQLITE_CANTOPEN", "SQLITE_PERM", "25006", "42501")):
        return UnavailableError(
            "storage_read_only",
            "The database is read-only or cannot be opened. Let the service write to it and its folder.",
        )
    if kind.startswith(("SQLITE_NOTADB", "SQLITE_CORRUPT")):
        return UnavailableError(
            "storage_damaged",
            "The file is not a SQLite database, or is damaged. Check the path or restore it.",
        )
    unconnected = error.statement is None and isinstance(error, exc.ProgrammingError)  # a bad option
    if (
        unconnected
        or error.connection_invalidated
        or isinstance(error, exc.OperationalError | exc.InterfaceError)
    ):
        return _not_answering()
    return None


def _not_answering() -> UnavailableError:
    return UnavailableError(
        "database_unavailable", "The database is not answering. Retry; ids make a repeated write safe."
    )


def _sqlite_engine(url: URL) -> Engine:
    options = {"timeout": _LOCK_WAIT_SECONDS, "isolation_level": None}  # `Database` says BEGIN itself
    engine = create_engine(url, connect_args=options, hide_parameters=True, pool_size=8, max_overflow=16)

    @event.listens_for(engine, "connect")
    def configure(connection: sqlite3.Connection, _record: Any) -> None:
        connection.execute("PRAGMA synchronous = FULL")
        connection.execute("PRAGMA journal_size_limit = 4194304")

    return engine


def _postgres(url: URL) -> tuple[Engine, "Watchdog"]:
    from .watchdog import Watchdog  # it loads psycopg, which SQLite can do without

    options = {key: value for key, value in _POSTGRES_OPTIONS.items() if key not in url.query}
    engine = create_engine(
        url,
        connect_args=options,
        hide_parameters=True,
        isolation_level="READ COMMITTED",
        pool_size=5,
        max_overflow=11,  # 16 in all: one for each thread of a process that may want one
        pool_pre_ping=True,
    )

    @event.listens_for(engine, "connect")
    def configure(connection: Any, _record: Any) -> None:
        # A replica that freezes while it holds a calibrator's lock must not stop the others for long.
        connection.execute(f"SET lock_timeout = '{_LOCK_WAIT_SECONDS}s'")
        connection.execute("SET idle_in_transaction_session_timeout = '120s'")
        connection.execute(
            "SET extra_float_digits = 3"
        )  # whatever the server's default, floats read back exactly
        if connection.execute("SHOW synchronous_commit").fetchone()[0] == "off":
            connection.execute("SET synchronous_commit = on")  # or a crash would lose acknowledged pairs
        connection.commit()

    return engine, Watchdog(engine, options)
