"""Fit a range of stored pairs, reusing an earlier fit where it overlaps."""

from dataclasses import dataclass, replace

from sqlalchemy import Connection

from ..core.calibrator import Calibrator
from ..core.isotonic.engine.batch import Budget
from ..core.pairs import Pairs, SortedPairs
from ..core.settings import Settings
from ..store import pairs as stored_pairs
from ..store.heads import Head
from ..store.versions import Version


@dataclass(frozen=True)
class Recipe:
    """All that decides a fit: the pairs at `[start, stop)` of one calibrator, and the settings."""

    calibrator_id: int
    settings: Settings
    grouped: bool
    scaled: bool
    start: int
    stop: int

    @classmethod
    def of(cls, version: Version) -> "Recipe":
        """The recipe of a stored version."""
        v = version
        return cls(v.calibrator_id, v.settings, v.grouped, v.scaled, v.start, v.stop)

    @classmethod
    def next_for(cls, head: Head) -> "Recipe":
        """The recipe of a version made now."""
        return cls(head.id, head.settings, head.grouped, head.scaled, head.window_start, head.stop)

    def load(self, connection: Connection, labels: tuple[str, ...] = ()) -> Pairs:
        """The pairs, in order of arrival."""
        columns = {"grouped": self.grouped, "scaled": self.scaled}
        return stored_pairs.load(
            connection, self.calibrator_id, self.start, self.stop, labels=labels, **columns
        )


@dataclass(frozen=True)
class Fit:
    """A recipe and its result."""

    recipe: Recipe
    calibrator: Calibrator


@dataclass(frozen=True)
class Ingredients:
    """What a recipe needs from the database, so that the fit itself can run outside the transaction."""

    recipe: Recipe
    base: Fit | None
    new: Pairs

    @classmethod
    def gather(cls, connection: Connection, recipe: Recipe, earlier: Fit | None) -> "Ingredients":
        """Read only the pairs that `earlier` lacks, if it has the same settings and overlaps."""
        if earlier is not None:
            old = earlier.recipe
            alike = replace(old, start=recipe.start, stop=recipe.stop) == recipe
            if alike and old.start <= recipe.start < old.stop <= recipe.stop:
                new = replace(recipe, start=old.stop).load(connection, earlier.calibrator.pairs.labels)
                return cls(recipe, earlier, new)
        return cls(recipe, None, recipe.load(connection))

    def fit(self, budget: Budget | None = None) -> Fit:
        """The same bits with a base as without."""
        if self.base is not None and self.base.recipe == self.recipe:
            return self.base
        new = SortedPairs.of(self.new, self.recipe.stop - len(self.new))
        if self.base is None:
            return Fit(self.recipe, Calibrator.of(new, self.recipe.settings, budget))
        return Fit(self.recipe, self.base.calibrator.advanced(new, self.recipe.start))
