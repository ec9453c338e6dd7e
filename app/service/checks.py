"""Refusals that several use cases share."""

from collections.abc import Sequence

import numpy as np
from sqlalchemy import Connection

from ..core.exchange import rows_per_scale
from ..core.isotonic.engine.batch import Budget
from ..core.numerics.arrays import Floats
from ..core.settings import MAX_MAGNITUDE
from ..core.table import Table
from ..errors import InvalidInputError, NotFoundError, TooLargeError
from ..limits import Limits
from ..store import heads, versions
from ..store.heads import Head
from ..store.versions import Version

_FIT_WORK = 6_000_000_000
_REQUEST_WORK = 1_500_000_000


def fit_budget() -> Budget:
    """The work allowed for a table that an admin asks for: about a minute."""
    return Budget(_FIT_WORK)


def request_budget() -> Budget:
    """The work allowed for a table that a client asks for."""
    return Budget(_REQUEST_WORK)


def unknown_calibrator(name: str) -> NotFoundError:
    """The refusal for a name that nothing has."""
    return NotFoundError(
        "unknown_calibrator",
        f"There is no calibrator named '{name}'. Create it with POST /v1/calibrators/{name}/calibrate.",
    )


def require_head(connection: Connection, name: str, *, lock: bool = False) -> Head:
    """The calibrator's head."""
    if (head := heads.find(connection, name, lock=lock)) is None:
        raise unknown_calibrator(name)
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


def check_observation_count(count: int, limits: Limits) -> None:
    """Refuse more pairs than a calibrator may hold."""
    if count > limits.max_observations:
        raise TooLargeError(
            "too_many_observations",
            f"That makes {count:,} observations; a calibrator holds at most {limits.max_observations:,}. "
            "Send fewer, set a lower `window`, or raise SCCP_MAX_OBSERVATIONS.",
        )


def check_group_count(count: int, limits: Limits) -> None:
    """Refuse more groups than a calibrator may have."""
    if count > limits.max_groups:
        raise TooLargeError(
            "too_many_groups",
            f"That makes {count:,} groups; a calibrator has at most {limits.max_groups:,}. "
            "Merge rare groups, or raise SCCP_MAX_GROUPS.",
        )


def check_request_rows(count: int, limits: Limits) -> None:
    """Refuse more rows than a request may have."""
    if count > limits.max_predictions:
        raise TooLargeError(
            "too_many_predictions",
            f"The request has {count:,} rows; the limit is {limits.max_predictions:,}. "
            "Split it, or raise SCCP_MAX_PREDICTIONS.",
        )


def check_table_rows(rows: int, limits: Limits, cure: str = "Raise min_bin_size or set grid_size") -> None:
    """Refuse a table with more rows than allowed."""
    if rows > limits.max_table_rows:
        raise TooLargeError(
            "table_too_large",
            f"The table has {rows:,} rows; the limit is {limits.max_table_rows:,}. "
            f"{cure}, or raise SCCP_MAX_TABLE_ROWS.",
        )


def checked_rows(table: Table, limits: Limits) -> int:
    """The table's rows at one scale, if they are within the limit."""
    check_table_rows(rows := rows_per_scale(table), limits)
    return rows


def check_magnitudes(limits: Limits, **columns: Sequence[float] | Floats | None) -> None:
    """Refuse numbers past a limit that the operator lowered. The schemas hold the default one."""
    if limits.max_magnitude == MAX_MAGNITUDE:
        return
    for name, values in columns.items():
        if values is not None and len(beyond := np.flatnonzero(np.abs(values) > limits.max_magnitude)):
            raise InvalidInputError(
                "invalid_request",
                f"{name}[{beyond[0]}] is beyond this server's largest magnitude, {limits.max_magnitude:g}. "
                "Use another unit, or raise SCCP_MAX_MAGNITUDE.",
            )
