"""What happens once, before any process serves."""

import logging
from contextlib import closing

from sqlalchemy import exc

from ..errors import UnavailableError
from ..limits import Limits
from ..store.database import Database
from ..store.diagnosis import diagnose
from ..store.migrate import migrate
from .demo import add_demos

# Until the server sets up its log, a failure is told once, by the refusal.
logging.getLogger(__name__.partition(".")[0]).addHandler(logging.NullHandler())


def prepare(url: str, limits: Limits, *, demo: bool = False) -> str:
    """Migrate the database, and return its location without any password."""
    with closing(Database(url)) as database:
        try:
            migrate(database)
            if demo:
                add_demos(database, limits)
        except UnavailableError as error:
            detail = error.detail
            if error.code == "database_unavailable" and isinstance(error.__cause__, exc.DBAPIError):
                detail = diagnose(error.__cause__, database.url)
            raise UnavailableError(error.code, f"Cannot use {database}. {detail}") from error
        except exc.DBAPIError as error:
            detail = diagnose(error, database.url)
            raise UnavailableError("database_unavailable", f"Cannot use {database}. {detail}") from error
        return str(database)
