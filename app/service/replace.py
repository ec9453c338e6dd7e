"""Calibrate, import and delete: replace all that a calibrator holds."""

import secrets
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, Literal

from sqlalchemy import Connection

from ..core.calibrator import Calibrator
from ..core.monitor import MonitorState
from ..core.pairs import Pairs, SortedPairs, check_bounds
from ..core.settings import Settings
from ..errors import BusyError, ConflictError
from ..limits import Limits
from ..store import heads, labels, monitors
from ..store import pairs as stored_pairs
from ..store.database import Database, lock_catalogue
from ..store.heads import Head
from . import checks
from .fits import Recipe
from .publish import Draft, Published, publish


@dataclass(frozen=True)
class Submission:
    """A calibrator's new content. `report` is whatever its reader wants passed back to the caller."""

    pairs: Pairs
    settings: Settings
    made_by: Literal["calibrate", "import"] = "calibrate"
    multiplier: float = 1.0
    report: Any = None


def calibrate(
    database: Database, limits: Limits, name: str, submission: Submission, *, only_new: bool = False
) -> Published:
    """Fit first, then store everything in one transaction. This clears a pin, the monitor and joined ids."""
    pairs, settings = submission.pairs, submission.settings
    checks.check_observation_count(len(pairs), limits)
    checks.check_group_count(len(pairs.labels), limits)
    checks.check_magnitudes(
        limits, predictions=pairs.predictions, outcomes=pairs.outcomes, scales=pairs.scales
    )
    check_bounds(pairs.outcomes, settings)
    used = pairs.latest(settings.window)
    calibrator = Calibrator.of(SortedPairs.of(used), settings, checks.fit_budget())
    checks.checked_rows(calibrator.table, limits)
    state = MonitorState.start(
        used.predictions, used.outcomes, used.scales, used.groups, secrets.randbits(63)
    )
    state, warnings = state.reset_multiplier(submission.multiplier), calibrator.warnings

    with database.write() as connection:
        head = _find_or_create(connection, limits, name, settings)
        if only_new and head.revision:
            raise ConflictError("calibrator_exists", f"A calibrator named '{name}' exists already.")
        head = replace(
            head,
            settings=settings,
            grouped=pairs.groups is not None,
            scaled=pairs.scales is not None,
            origin=head.stop,
            start=head.stop,
            stop=head.stop + len(pairs),
            scored=0,
            pinned_version=None,
            calibrated_at=time.time(),
        )
        stored_pairs.append(connection, head.id, head.origin, pairs)
        labels.clear(connection, head.id)
        labels.add(connection, head.id, pairs.labels, 0)
        monitors.clear_scores(connection, head.id)
        recipe = Recipe.next_for(head)
        calibrator.pairs.arrivals[:] += recipe.start  # the positions are known only now
        draft = Draft(recipe, calibrator, warnings, state, 0, submission.multiplier)
        return publish(connection, head, draft, submission.made_by)


def read_and_calibrate(
    database: Database, limits: Limits, name: str, read: Callable[[], Submission]
) -> tuple[Published, Any, float]:
    """The new version, the reader's report, and the seconds that fitting and storing took."""
    submission = read()
    began = time.perf_counter()
    return calibrate(database, limits, name, submission), submission.report, time.perf_counter() - began


def read_and_calibrate_apart(
    url: str, limits: Limits, name: str, read: Callable[[], Submission]
) -> tuple[Published, Any, float]:
    """The same in a worker process. The sorted pairs stay behind: only the table goes back."""
    published, report, seconds = read_and_calibrate(worker_database(url), limits, name, read)
    return replace(published, fit=None), report, seconds


@cache
def worker_database(url: str) -> Database:
    """A worker process's own connections."""
    return Database(url)


def delete(database: Database, name: str) -> int:
    """Remove a calibrator and its data, and return its id."""
    with database.write() as connection:
        head = checks.require_head(connection, name, lock=True)
        heads.delete(connection, head)
    return head.id


def _find_or_create(connection: Connection, limits: Limits, name: str, settings: Settings) -> Head:
    if head := heads.find(connection, name, lock=True):
        return head
    lock_catalogue(connection)
    if head := heads.find(connection, name, lock=True):
        return head
    if heads.count(connection) >= limits.max_calibrators:
        raise BusyError(
            "too_many_calibrators",
            f"There are already {limits.max_calibrators:,} calibrators. "
            "Delete one, or raise SCCP_MAX_CALIBRATORS.",
        )
    return heads.create(connection, name, settings)
