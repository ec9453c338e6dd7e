"""Fit a range of stored pairs, reusing an earlier fit where it overlaps.

What a fit needs is read inside a transaction, as `Ingredients`. The fit itself then runs outside it.
"""

from dataclasses import dataclass, replace
from functools import cached_property

from sqlalchemy import Connection

from ...core.budget import Budget
from ...core.calibrator import Calibrator
from ...core.columns import ColumnSet
from ...core.methods import method_of
from ...core.numerics.arrays import Floats
from ...core.pairs import Pairs
from ...core.settings import Settings
from ...store import notes, versions
from ...store import pairs as stored_pairs
from ...store.database import Database
from ...store.heads import Head
from ...store.versions import Version
from .require import require_head, require_version


@dataclass(frozen=True)
class Recipe:
    """The pairs at `[start, stop)` of one calibrator, and the settings to fit them with."""

    calibrator_id: int
    settings: Settings
    columns: ColumnSet
    start: int
    stop: int

    @classmethod
    def of(cls, version: Version) -> "Recipe":
        """The recipe of a stored version."""
        return cls(version.calibrator_id, version.settings, version.columns, version.start, version.stop)

    @classmethod
    def next_for(cls, head: Head) -> "Recipe":
        """The recipe of a version made now."""
        return cls(head.id, head.settings, head.columns, head.window_start, head.stop)

    def load(self, connection: Connection) -> Pairs:
        """The pairs, in order of arrival."""
        return stored_pairs.load(connection, self.calibrator_id, self.start, self.stop, self.columns)

    def is_like(self, other: "Recipe") -> bool:
        """Do they differ in their range at most?"""
        return replace(other, start=self.start, stop=self.stop) == self

    def follows(self, old: "Recipe") -> bool:
        """Is this the old recipe, with pairs added at the end and some but not all dropped at the start?"""
        return self.is_like(old) and old.start <= self.start < old.stop <= self.stop


@dataclass(frozen=True)
class Fit:
    """A recipe and its result. `version` is the stored one whose very answers it gives, if any."""

    recipe: Recipe
    calibrator: Calibrator
    version: Version | None = None

    @cached_property
    def nbytes(self) -> int:
        """The memory that it takes beside its table."""
        return self.calibrator.nbytes


@dataclass(frozen=True)
class Ingredients:
    """`pairs` are all of the recipe's or, with a `base`, those that the base lacks."""

    recipe: Recipe
    pairs: Pairs
    first_position: int = 0
    base: Fit | None = None
    notes: Floats | None = None

    def fit(self, budget: Budget) -> Fit:
        """The same bits with a base as without, unless the method learns online."""
        recipe = self.recipe
        base = self.base
        if base is None:
            method = method_of(recipe.settings)
            return Fit(recipe, method.fit(self.pairs, recipe.settings, budget, self.first_position))
        if base.recipe == recipe:
            return base
        dropped = recipe.start - base.recipe.start
        return Fit(recipe, base.calibrator.advanced(self.pairs, dropped, budget, self.notes))


def gather_next(connection: Connection, head: Head, earlier: Fit | None) -> Ingredients:
    """What a version made now needs."""
    recipe = Recipe.next_for(head)
    first_position = recipe.start - head.origin
    if not method_of(recipe.settings).learns_online:
        return _gather(connection, recipe, first_position, earlier)
    latest = require_version(connection, head, head.latest_version)
    if latest.settings.fits_like(recipe.settings):
        latest = replace(latest, settings=recipe.settings)
    if not recipe.is_like(Recipe.of(latest)):
        return _gather(connection, recipe, first_position, None)
    if earlier is None or earlier.version != latest:
        earlier = _gather_state(connection, latest).restore()
    unlearned = replace(recipe, start=max(latest.stop, head.start))
    kept_notes = notes.load(connection, head.id, unlearned.start, unlearned.stop)
    return Ingredients(recipe, unlearned.load(connection), first_position, earlier, kept_notes)


def of_version(
    database: Database, name: str, number: int | None, earlier: Fit | None
) -> tuple[Head, Version, Fit]:
    """The head, that version or the served one, and its fit. What was stored is not held to a budget."""
    with database.read() as connection:
        head = require_head(connection, name)
        version = require_version(connection, head, number)
        if earlier is not None and earlier.version == version:
            return head, version, earlier
        stored: _StoredState | Ingredients
        if version.has_state:
            stored = _gather_state(connection, version)
        else:
            stored = _gather(connection, Recipe.of(version), 0, earlier)
    fit = stored.restore() if isinstance(stored, _StoredState) else stored.fit(Budget())
    return head, version, replace(fit, version=version)


def _gather(connection: Connection, recipe: Recipe, first_position: int, earlier: Fit | None) -> Ingredients:
    if earlier is None or not recipe.follows(earlier.recipe):
        return Ingredients(recipe, recipe.load(connection), first_position)
    new = replace(recipe, start=earlier.recipe.stop).load(connection)
    return Ingredients(recipe, new, first_position, earlier)


@dataclass(frozen=True)
class _StoredState:
    version: Version
    state: bytes | None
    pairs: Pairs

    def restore(self) -> Fit:
        settings = self.version.settings
        calibrator = method_of(settings).restore(self.state, self.pairs, settings, Budget())
        return Fit(Recipe.of(self.version), calibrator, self.version)


def _gather_state(connection: Connection, version: Version) -> _StoredState:
    needed = Recipe.of(version)
    if method_of(version.settings).learns_online:
        needed = replace(needed, start=needed.stop)
    return _StoredState(version, versions.state_of(connection, version), needed.load(connection))
