"""Calibrate, import and delete: replace all that a calibrator holds."""

import secrets
import time
from dataclasses import dataclass, replace
from typing import Literal

from sqlalchemy import Connection

from ...core.methods import fit_pairs
from ...core.monitor import MonitorState
from ...core.pairs import Pairs
from ...core.recommend import about_method
from ...core.settings import Settings
from ...errors import BusyError, ConflictError
from ...limits import Limits
from ...store import heads, inputs, labels, monitors
from ...store import pairs as stored_pairs
from ...store.database import Database, lock_catalogue
from ...store.heads import Head
from .. import checks
from .fits import Recipe
from .publish import Draft, Published, publish
from .require import require_head

_SEED_BITS = 63


@dataclass(frozen=True)
class Submission:
    """A calibrator's new content."""

    pairs: Pairs
    settings: Settings
    made_by: Literal["calibrate", "import"] = "calibrate"
    multiplier: float = 1.0


def calibrate(
    database: Database, limits: Limits, name: str, submission: Submission, *, only_new: bool = False
) -> Published:
    """Fit first, then store everything in one transaction. This clears a pin, the monitor and joined ids."""
    pairs = submission.pairs
    draft = _draft(submission, limits)
    with database.write() as connection:
        head = _find_or_create(connection, limits, name, submission.settings)
        if only_new and head.revision:
            raise ConflictError("calibrator_exists", f"A calibrator named '{name}' exists already.")
        head = replace(
            head,
            settings=submission.settings,
            columns=pairs.columns,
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
        inputs.clear(connection, head.id)
        return publish(connection, head, Recipe.next_for(head), draft, submission.made_by)


def delete(database: Database, name: str) -> int:
    """Remove a calibrator and its data, and return its id."""
    with database.write() as connection:
        head = require_head(connection, name, lock=True)
        heads.delete(connection, head)
    return head.id


def _draft(submission: Submission, limits: Limits) -> Draft:
    pairs = submission.pairs
    checks.check_observation_count(len(pairs), limits)
    checks.check_group_count(len(pairs.labels), limits)
    checks.check_magnitudes(
        limits, {"predictions": pairs.predictions, "outcomes": pairs.outcomes, **pairs.numbers()}
    )
    calibrator = fit_pairs(pairs, submission.settings, checks.fit_budget())
    checks.check_table_rows(calibrator.table.size, limits)
    used = pairs.latest(submission.settings.window)
    seed = secrets.randbits(_SEED_BITS)
    monitor = MonitorState.start(used.predictions, used.outcomes, used.scales, used.groups, seed)
    draft = Draft.of(calibrator, monitor.reset_multiplier(submission.multiplier), folded=0)
    warnings = [*draft.warnings, *about_method(used, submission.settings)]
    # The monitor keeps only the multiplier's logarithm, which would not give back the same bits.
    return replace(draft, warnings=warnings, multiplier=submission.multiplier)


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
