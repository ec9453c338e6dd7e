"""New versions of the pairs already stored: after appends, or with other settings. And pins.

A fit runs outside the write transaction, so that it holds no lock. The head's `revision` then shows
whether anything but an append came in between.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from pydantic import ValidationError
from sqlalchemy import Connection

from app.core.monitor import MonitorState
from app.core.pairs import first_outside
from app.core.settings import Settings
from app.errors import ConflictError, InvalidInputError
from app.limits import Limits
from app.service import checks
from app.service.fits import Fit, Ingredients, Recipe
from app.service.publish import Draft, Published, publish, tidy
from app.store import heads, monitors
from app.store.database import Database
from app.store.heads import Head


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
            if (now.id, now.revision) == (head.id, head.revision):
                return publish(connection, now, draft, "stream")


def change(database: Database, limits: Limits, name: str, asked: Change) -> Published | Head:
    """Change settings, the pin or both, all or nothing. Settings that differ make a new version."""
    with database.read() as connection:
        head = checks.require_head(connection, name)
        _pinned(connection, head, asked)
        draft = _with_settings(connection, limits, head, asked, None)
    with database.write() as connection:
        now = checks.require_head(connection, name, lock=True)
        if now != head:  # redo it under the lock, so that a busy stream cannot hold it off for ever
            earlier = None if draft is None else Fit(draft.recipe, draft.calibrator)
            draft = _with_settings(connection, limits, now, asked, earlier)
        now = _pinned(connection, now, asked)
        if draft is not None:
            return publish(connection, replace(now, settings=draft.recipe.settings), draft, "settings")
        heads.save(connection, now := replace(now, revision=now.revision + 1))
        tidy(connection, now)
        return now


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


def _with_settings(
    connection: Connection, limits: Limits, head: Head, asked: Change, earlier: Fit | None
) -> Draft | None:
    try:
        settings = Settings.model_validate({**head.settings.model_dump(), **asked.settings})
    except ValidationError as error:
        raise InvalidInputError("invalid_request", f"settings: {error.errors()[0]['msg']}.") from None
    if settings == head.settings:
        return None
    ingredients = Ingredients.gather(connection, Recipe.next_for(replace(head, settings=settings)), earlier)
    if found := first_outside(ingredients.new.outcomes, settings):
        raise ConflictError(
            "bounds_conflict", f"A stored outcome {found[1]}. Widen the bound, or calibrate again without it."
        )
    checks.check_observation_count(ingredients.recipe.stop - ingredients.recipe.start, limits)
    fit = ingredients.fit(checks.fit_budget())
    checks.checked_rows(fit.calibrator.table, limits)
    state = monitors.current(connection, head)
    aim = ("alpha", "interval_type", "adaptive")
    if any(getattr(settings, field) != getattr(head.settings, field) for field in aim):
        state = state.reset_multiplier()
    return _draft(fit, state, head)


def _draft(fit: Fit, state: MonitorState, head: Head) -> Draft:
    return Draft(fit.recipe, fit.calibrator, fit.calibrator.warnings, state, head.scored, state.multiplier)
