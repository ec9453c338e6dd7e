"""Make a fit the calibrator's latest version, and drop what no longer needs keeping."""

import time
from dataclasses import dataclass, replace

from sqlalchemy import Connection

from ..core.advice import FitWarning
from ..core.calibrator import Calibrator
from ..core.exchange import rows_per_scale
from ..core.monitor import MonitorState, MonitorSummary
from ..core.table import Table
from ..store import heads, monitors, records, versions
from ..store import pairs as stored_pairs
from ..store.heads import Head
from ..store.versions import MadeBy, Version
from .fits import Fit, Recipe

IDS_REMEMBERED = 100_000
"""Under a window, the ids of at least this many of the latest pairs are still known."""


@dataclass(frozen=True)
class Published:
    """A stored version with its table, and the fit behind it if this process has that."""

    head: Head
    version: Version
    health: MonitorSummary
    table: Table
    fit: Fit | None


@dataclass(frozen=True)
class Draft:
    """A version before it has a number. `state` has taken in the first `folded` scored rows."""

    recipe: Recipe
    calibrator: Calibrator
    warnings: list[FitWarning]
    state: MonitorState
    folded: int
    multiplier: float


def publish(connection: Connection, head: Head, draft: Draft, made_by: MadeBy) -> Published:
    """Store the draft as the next version of a locked head, which is saved too."""
    recipe, table = draft.recipe, draft.calibrator.table
    head = replace(
        head,
        latest_version=head.latest_version + 1,
        published=recipe.stop,
        table_rows=rows_per_scale(table),
        revision=head.revision + 1,
    )
    version = Version(
        **vars(recipe),
        version=head.latest_version,
        made_by=made_by,
        multiplier=draft.multiplier if recipe.settings.adaptive else 1.0,
        warnings=draft.warnings,
        created_at=time.time(),
    )
    versions.add(connection, version)
    heads.save(connection, head)
    monitors.save(connection, head.id, draft.state, draft.folded)
    monitors.tidy(connection, head, draft.folded)
    tidy(connection, head)
    return Published(head, version, draft.state.summary(), table, Fit(recipe, draft.calibrator))


def tidy(connection: Connection, head: Head) -> None:
    """Drop old versions, the pairs that only they used, and the ids of pairs long out of the window."""
    stored_pairs.tidy(connection, head, versions.prune(connection, head))
    records.forget_pairs(connection, head.id, max(head.origin, min(head.start, head.stop - IDS_REMEMBERED)))
