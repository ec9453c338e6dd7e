"""Bring a database to this release's schema, or refuse it untouched."""

import time
from pathlib import Path

from alembic import command
from alembic.config import Config
from alembic.runtime.migration import MigrationContext
from alembic.script import ScriptDirectory
from sqlalchemy import Connection, exc, inspect

from ..errors import ConflictError, UnavailableError
from .database import Database, lock_catalogue
from .schema import metadata


def migrate(database: Database) -> None:
    """Apply the missing migrations in one transaction. Any number of processes may do this at once."""
    config = Config()
    config.set_main_option("script_location", str(Path(__file__).with_name("migrations")).replace("%", "%%"))
    scripts = ScriptDirectory.from_config(config)
    if database.is_sqlite:
        _make_folder(Path(str(database.url.database)).parent)
    with database.read() as connection:
        if not database.is_sqlite:
            _require_unicode(connection)
        _revision(connection, scripts)
    if database.is_sqlite:
        _use_write_ahead_log(database)
    with database.write() as connection:
        lock_catalogue(connection)
        if _revision(connection, scripts) != scripts.get_current_head():
            config.attributes["connection"] = connection
            command.upgrade(config, "head")


def _revision(connection: Connection, scripts: ScriptDirectory) -> str | None:
    heads = MigrationContext.configure(connection).get_current_heads()
    if unknown := set(heads) - {script.revision for script in scripts.walk_revisions()}:
        raise ConflictError(
            "newer_database",
            f"The database has schema {min(unknown)!r}, from a newer release or another program, and was "
            "left untouched. Upgrade sccp-service, or point --database at another one.",
        )
    if not heads and (taken := set(inspect(connection).get_table_names()) & set(metadata.tables)):
        raise ConflictError(
            "foreign_database",
            f"The database already has another program's table {min(taken)!r}, and was left untouched. "
            "Point --database at an empty one.",
        )
    return heads[0] if heads else None


def _require_unicode(connection: Connection) -> None:
    """SQL_ASCII stores any bytes as they come. Other encodings cannot hold every id and group."""
    if (encoding := connection.exec_driver_sql("SHOW server_encoding").scalar()) not in ("UTF8", "SQL_ASCII"):
        raise ConflictError(
            "bad_setting", f"The database's encoding is {encoding}. Create one with ENCODING 'UTF8'."
        )


def _make_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise UnavailableError(
            "storage_read_only",
            f"The folder {folder} cannot be made ({error.strerror}). Point --database at a writable one.",
        ) from error


def _use_write_ahead_log(database: Database) -> None:
    """Let readers and a writer work at once. A new file also gives back the space that it frees."""
    with database.translated(), database.engine.connect() as connection:
        for tries_left in reversed(range(100)):
            try:
                if not connection.exec_driver_sql("PRAGMA page_count").scalar():
                    connection.exec_driver_sql("PRAGMA auto_vacuum = FULL")
                connection.exec_driver_sql("PRAGMA journal_mode = WAL").close()
                return
            except exc.OperationalError as error:
                # SQLite does not wait for this lock, and another process may be starting too.
                if not tries_left or "locked" not in str(error.orig):
                    raise
                time.sleep(0.05)
