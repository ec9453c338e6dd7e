"""Find a calibrator or a version, or refuse the request."""

from sqlalchemy import Connection

from ...errors import NotFoundError
from ...store import heads, versions
from ...store.heads import Head
from ...store.versions import Version


def require_head(connection: Connection, name: str, *, lock: bool = False) -> Head:
    """The calibrator's head. With `lock`, other writers wait until this transaction ends."""
    if (head := heads.find(connection, name, lock=lock)) is None:
        raise NotFoundError(
            "unknown_calibrator",
            f"There is no calibrator named '{name}'. Create it with POST /v1/calibrators/{name}/calibrate.",
        )
    return head


def require_version(connection: Connection, head: Head, number: int | None) -> Version:
    """That version, or the served one."""
    if (version := versions.find(connection, head.id, number or head.served_version)) is None:
        raise NotFoundError(
            "unknown_version",
            f"Version {number} of '{head.name}' does not exist or is no longer kept. "
            f"GET /v1/calibrators/{head.name}/versions lists those that are.",
        )
    return version
