"""New versions of the pairs already stored: after appends, or with other settings. And pins.

A fit runs outside the write transaction, so that it holds no lock. The head's `revision` then shows
whether anything but an append came in between.
"""

import time
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from pydantic import ValidationError
from sqlalchemy import Connection

from ..core.monitor import MonitorState
from ..core.pairs import Pairs, first_outside
from ..core.settings import Settings
from ..errors import ConflictError, InvalidInputError
from ..limits import Limits
from ..store import heads, monitors
from ..store import pairs as stored_pairs
from ..store.database import Database
from ..store.heads import Head
from . import checks
from .fits import Fit, Ingredients, Recipe
from .publish import Draft, Published, publish, tidy

_QUICK_FIT_SECONDS = 0.25
_AIM = ("alpha", "interval_type", "adaptive")  # what the multiplier was steered for


@dataclass(frozen=True)
class Change:
    """What a PATCH asks for. `pinned_version` counts only if `sets_pin`."""

    settings: Mapping[str, Any]
    sets_pin: bool = False
    pinned_version: int | None = None


def refit(database: Database, name: str, earlier: Fit | None) -> Published | Head:
    """Publish the pairs stored by now, or return the head if a version already holds them."""
    goal = None
    while True:
        with database.read() as connection:
            head = checks.require_head(connection, name)
            goal = head.stop if goal is None else min(goal, head.stop)
            if head.published >= goal:
                return head
            ingredients = Ingredients.gather(connection, Recipe.next_for(head), earlier)
            state = monitors.current(connection, head)
        earlier = ingredients.fit()
        draft = _draft(earlier, state, head)
        with database.write() as connection:
            now = checks.require_head(connection, name, lock=True)
            if now.stop < head.stop:  # the database was restored, and no longer holds all of this fit
                earlier = None
            elif (now.id, now.revision) == (head.id, head.revision):
                return publish(connection, now, draft, "stream")


def change(database: Database, limits: Limits, name: str, asked: Change) -> Published | Head:
    """Change settings, the pin or both, all or nothing. Settings that differ make a new version."""
    began = time.perf_counter()
    with database.read() as connection:
        head = checks.require_head(connection, name)
        _pinned(connection, head, asked)
        fit = _fit_settings(connection, limits, head, asked, None)
    is_slow = time.perf_counter() - began > _QUICK_FIT_SECONDS
    with database.write() as connection:
        now = checks.require_head(connection, name, lock=True)
        # Pairs that came meanwhile are fitted under the lock if that is quick, and else by the next refit.
        if fit is not None and is_slow and _still_holds(connection, head, now, fit.recipe):
            later = replace(fit.recipe, start=max(fit.recipe.stop, now.start), stop=now.stop)
            _check_bounds(later.load(connection), later.settings)
        elif now != head:
            fit = _fit_settings(connection, limits, now, asked, fit)
        now = _pinned(connection, now, asked)
        if fit is None:
            heads.save(connection, now := replace(now, revision=now.revision + 1))
            tidy(connection, now)
            return now
        state, settings = monitors.current(connection, now), fit.recipe.settings
        if any(getattr(settings, field) != getattr(now.settings, field) for field in _AIM):
            state = state.reset_multiplier()
        return publish(connection, replace(now, settings=settings), _draft(fit, state, now), "settings")


def reset_drift(database: Database, name: str) -> None:
    """Clear the drift alarm and its evidence. Coverage figures stay."""
    with database.write() as connection:
        head = checks.require_head(connection, name, lock=True)
        monitors.save(connection, head.id, monitors.current(connection, head).reset_drift(), head.scored)
        heads.save(connection, replace(head, revision=head.revision + 1))


def _pinned(connection: Connection, head: Head, asked: Change) -> Head:
    if asked.pinned_version is not None:
        checks.require_version(connection, head, asked.pinned_version)
    return replace(head, pinned_version=asked.pinned_version) if asked.sets_pin else head


def _fit_settings(
    connection: Connection, limits: Limits, head: Head, asked: Change, earlier: Fit | None
) -> Fit | None:
    try:
        settings = Settings.model_validate({**head.settings.model_dump(), **asked.settings})
    except ValidationError as error:
        raise InvalidInputError("invalid_request", f"settings: {error.errors()[0]['msg']}.") from None
    if settings == head.settings:
        return None
    ingredients = Ingredients.gather(connection, Recipe.next_for(replace(head, settings=settings)), earlier)
    _check_bounds(ingredients.new, settings)
    checks.check_observation_count(ingredients.recipe.stop - ingredients.recipe.start, limits)
    fit = ingredients.fit(checks.fit_budget())
    checks.checked_rows(fit.calibrator.table, limits)
    return fit


def _still_holds(connection: Connection, then: Head, now: Head, recipe: Recipe) -> bool:
    """Has only the stream moved on, and not so far that the recipe's pairs are dropped?"""
    fields = ("id", "origin", "calibrated_at", "settings", "grouped", "scaled")
    unchanged = all(getattr(then, field) == getattr(now, field) for field in fields)
    return unchanged and stored_pairs.holds(connection, now.id, recipe.start, recipe.stop)


def _check_bounds(pairs: Pairs, settings: Settings) -> None:
    if found := first_outside(pairs.outcomes, settings):
        raise ConflictError(
            "bounds_conflict", f"A stored outcome {found[1]}. Widen the bound, or calibrate again without it."
        )


def _draft(fit: Fit, state: MonitorState, head: Head) -> Draft:
    return Draft(fit.recipe, fit.calibrator, fit.calibrator.warnings, state, head.scored, state.multiplier)
