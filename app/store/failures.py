"""What a database's failure means to a caller."""

from sqlalchemy import exc

from ..errors import UnavailableError

# SQLite's result codes, and PostgreSQL's SQLSTATEs, by their beginnings.
_FULL = ("SQLITE_FULL", "SQLITE_IOERR", "53100")
_READ_ONLY = ("SQLITE_READONLY", "SQLITE_CANTOPEN", "SQLITE_PERM", "25006")
_NOT_PERMITTED = "42501"
_DAMAGED = ("SQLITE_NOTADB", "SQLITE_CORRUPT")
# The drivers call these operational too, but the statement is at fault and no retry would help.
_BAD_STATEMENT = ("SQLITE_ERROR", "54")


def code_of(error: exc.DBAPIError) -> str:
    """The database's own code for the failure. A failure to connect has none."""
    return getattr(error.orig, "sqlite_errorname", None) or getattr(error.orig, "sqlstate", None) or ""


def refusal_for(error: exc.DBAPIError) -> UnavailableError | None:
    """The refusal for a failure of the disk, the network or the server. None for a bug."""
    code = code_of(error)
    if code.startswith(_FULL):
        return UnavailableError(
            "storage_full", "The database cannot write: its disk is full or failing. Free space, then retry."
        )
    if code.startswith(_READ_ONLY):
        return UnavailableError(
            "storage_read_only",
            "The database is read-only or cannot be opened. Let the service write to it and its folder.",
        )
    if code == _NOT_PERMITTED:
        return UnavailableError(
            "storage_read_only", "The database user lacks a privilege. Let it own the service's tables."
        )
    if code.startswith(_DAMAGED):
        return UnavailableError(
            "storage_damaged",
            "The file is not a SQLite database, or is damaged. Check the path or restore it.",
        )
    if code.startswith(_BAD_STATEMENT):
        return None
    bad_option = isinstance(error, exc.ProgrammingError) and error.statement is None
    operational = isinstance(error, exc.OperationalError | exc.InterfaceError)
    if bad_option or operational or error.connection_invalidated:
        return not_answering()
    return None


def not_answering() -> UnavailableError:
    """The refusal during an outage."""
    return UnavailableError(
        "database_unavailable", "The database is not answering. Retry; ids make a repeated write safe."
    )
