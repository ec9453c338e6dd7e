"""What happens once, before any process serves."""

from contextlib import closing

from app.errors import UnavailableError
from app.limits import Limits
from app.service.demo import add_demos
from app.store.database import Database
from app.store.migrate import migrate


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
                detail = "Check that the server is running, and the name, user and password in --database."
            raise UnavailableError(error.code, f"Cannot use {database}. {detail}") from error
        return str(database)
