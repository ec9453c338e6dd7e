"""Blocking reads that change nothing."""

from dataclasses import dataclass

import numpy as np

from ..core.evaluation import Evaluation, EvaluationOptions, evaluate
from ..core.monitor import MonitorReport, MonitorSummary
from ..core.pairs import Pairs
from ..core.settings import Settings
from ..store import heads, labels, monitors, versions
from ..store.database import Database
from ..store.heads import Head
from ..store.versions import MadeBy as MadeBy
from ..store.versions import Version as Version
from . import checks
from .fits import Recipe
from .replace import worker_database

_EVALUATION_THREADS = 2


@dataclass(frozen=True)
class Description:
    """A calibrator, its served version and its health."""

    head: Head
    version: Version
    health: MonitorSummary


@dataclass(frozen=True)
class Content:
    """All that decides a table."""

    pairs: Pairs
    settings: Settings
    multiplier: float


def describe(database: Database, name: str) -> Description:
    """One calibrator."""
    with database.read() as connection:
        head = checks.require_head(connection, name)
        version = checks.require_version(connection, head, None)
        return Description(head, version, monitors.summaries(connection, [head])[head.id])


def page(database: Database, after: str, limit: int) -> tuple[list[Description], int]:
    """The calibrators that follow a name, and how many there are in all."""
    with database.read() as connection:
        found = heads.page(connection, after, limit)
        served, health = versions.served(connection, found), monitors.summaries(connection, found)
        return [Description(head, served[head.id], health[head.id]) for head in found], heads.count(
            connection
        )


def history(database: Database, name: str) -> tuple[Head, list[Version]]:
    """A calibrator's kept versions, newest first."""
    with database.read() as connection:
        head = checks.require_head(connection, name)
        return head, versions.kept(connection, head.id)


def monitor(database: Database, name: str) -> MonitorReport:
    """The report on every outcome stored so far."""
    with database.read() as connection:
        head = checks.require_head(connection, name)
        recent = monitors.scored_rows(connection, head, max(0, head.scored - monitors.RECENT))
        return monitors.current(connection, head).report(recent, labels.every(connection, head.id))


def content(database: Database, name: str, number: int | None) -> Content:
    """That version's content. By default the pinned version's or, with no pin, every pair in the window."""
    with database.read() as connection:
        head = checks.require_head(connection, name)
        version = checks.require_version(connection, head, number)
        recipe = Recipe.of(version) if number or head.pinned_version else Recipe.next_for(head)
        return Content(recipe.load(connection), recipe.settings, version.multiplier)


def sample(database: Database, name: str, size: int, group: str | None) -> tuple[Version, Pairs, int]:
    """A seeded sample of the served version's pairs, or of one group's, and the number drawn from."""
    with database.read() as connection:
        version = checks.require_version(connection, checks.require_head(connection, name), None)
        pairs = Recipe.of(version).load(connection)
    if group is not None:
        code = pairs.labels.index(group) if group in pairs.labels else -1
        pairs = pairs[np.flatnonzero(pairs.groups == code)]
    chosen = np.random.default_rng(0).choice(len(pairs), min(size, len(pairs)), replace=False)
    return version, pairs[np.sort(chosen)], len(pairs)


def evaluate_apart(url: str, name: str, options: EvaluationOptions) -> Evaluation:
    """In a worker process: compare methods on the stored pairs."""
    stored = content(worker_database(url), name, None)
    pairs, settings = stored.pairs, stored.settings
    return evaluate(
        pairs.predictions,
        pairs.outcomes,
        pairs.group_labels(),
        pairs.scales,
        settings,
        options,
        _EVALUATION_THREADS,
    )
