"""What happens once, before any process serves."""

import logging
from contextlib import closing

from ..errors import UnavailableError
from ..limits import Limits
from ..store.database import Database
from ..store.migrate import migrate
from .demo import add_demos

# A failure to connect has no SQLSTATE, and its text is not repeated since it may quote the URL's options.
_CURES = {
    "password": "The server refused the user or password; check them in --database.",
    "does not exist": "The database or user does not exist; create it, or check its name in --database.",
    "connection option": "The URL has an option that PostgreSQL does not know; check --database.",
}
_CURE = "Check that the server is running, and the name, user and password in --database."

# Until the server sets up its log, a failure is told once, by the refusal.
logging.getLogger("app").addHandler(logging.NullHandler())


def prepare(url: str, limits: Limits, *, demo: bool = False) -> str:
    """Migrate the database, and return its location without any password."""
    with closing(Database(url)) as database:
        try:
            migrate(database)
            if demo:
                add_demos(database, limits)
        except UnavailableError as error:
            detail = error.detail
            if error.code == "database_unavailable":
                detail = next((cure for sign, cure in _CURES.items() if sign in str(error.__cause__)), _CURE)
            raise UnavailableError(error.code, f"Cannot use {database}. {detail}") from error
        return str(database)
