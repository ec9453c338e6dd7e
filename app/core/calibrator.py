"""A fitted calibrator: its pairs, its settings and its table."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from .advice import FitWarning, advise
from .isotonic.build import build_table, pooled_batch
from .isotonic.engine.batch import Budget
from .isotonic.engine.solve import count_segments
from .isotonic.ladder import ready_rungs, rungs_of, with_bands
from .numerics.ranks import bin_size
from .pairs import Pairs, SortedPairs, as_scales, check_bounds
from .settings import IntervalType, Settings
from .table import Results, Table

_DEFAULTS = Settings()
_TABLES_KEPT = 8


@dataclass(frozen=True, eq=False)
class Calibrator:
    """Immutable. `table` holds the answers at the settings' own alpha and interval type."""

    pairs: SortedPairs
    settings: Settings
    table: Table
    _tables: dict[object, Table] = field(default_factory=dict, repr=False)

    @classmethod
    def of(cls, pairs: SortedPairs, settings: Settings, budget: Budget | None = None) -> "Calibrator":
        """Fit pairs that are already checked, cut to the window and sorted."""
        alpha, kind = settings.alpha, settings.interval_type
        return cls(
            pairs, settings, build_table(pairs, settings, alpha, kind, _rungs(pairs), budget or Budget())
        )

    def advanced(self, new: SortedPairs, first_arrival: int = 0) -> "Calibrator":
        """Add pairs and drop those that arrived before `first_arrival`, as a fresh fit would have it.

        Nothing is sorted again, and only the pooled cells and the groups that changed are refitted.
        """
        pairs, codes = self.pairs, [] if new.groups is None else [new.groups]
        if first_arrival and len(pairs) and pairs.arrivals.min() < first_arrival:
            leaving = pairs.arrivals < first_arrival
            codes += [] if pairs.groups is None else [pairs.groups[leaving]]
            pairs = pairs[~leaving]
        pairs = pairs.merged(new) if len(pairs) else new
        changed = {new.labels[code] for part in codes for code in np.unique(part).tolist()}
        alpha, kind = self.settings.alpha, self.settings.interval_type
        table = build_table(pairs, self.settings, alpha, kind, _rungs(pairs), Budget(), self.table, changed)
        return Calibrator(pairs, self.settings, table)

    def predict(
        self,
        predictions: ArrayLike,
        groups: Sequence[str] | None = None,
        scales: ArrayLike | None = None,
        *,
        alpha: float | None = None,
        interval_type: IntervalType | None = None,
    ) -> Results:
        """The exact answer for each prediction. Another alpha or type builds a table, which is cached."""
        asked = Settings(
            alpha=self.settings.alpha if alpha is None else alpha,
            interval_type=interval_type or self.settings.interval_type,
        )
        checked, rungs = as_scales(scales), self.table.rungs
        if checked is not None and rungs is not None:
            rungs = with_bands(rungs, rungs_of(checked))
        key = (asked.alpha, asked.interval_type, rungs)
        table = self._tables.get(key) or self.table_at(*key)
        if len(self._tables) >= _TABLES_KEPT and key not in self._tables:
            self._tables.clear()
        self._tables[key] = table
        return table.predict(predictions, groups, checked)

    def table_at(
        self, alpha: float, kind: IntervalType, rungs: tuple[int, ...] | None, budget: Budget | None = None
    ) -> Table:
        """The table for another alpha, interval type or set of rungs. The bins stay the same."""
        if (alpha, kind, rungs) == (self.table.alpha, self.table.interval_type, self.table.rungs):
            return self.table
        return build_table(self.pairs, self.settings, alpha, kind, rungs, budget or Budget())

    @property
    def bin_size(self) -> int:
        """The `min_bin_size` in use for all the pairs together. Each group has its own."""
        return bin_size(self.settings, len(self.pairs))

    @property
    def segment_count(self) -> int:
        """The number of steps in the plain calibration curve of all the pairs."""
        return (
            count_segments(pooled_batch(self.pairs, self.settings), self.settings) if len(self.pairs) else 0
        )

    @property
    def warnings(self) -> list[FitWarning]:
        """What the owner should know about this fit."""
        return advise(self.pairs, self.table)


def fit(
    predictions: ArrayLike,
    outcomes: ArrayLike,
    groups: Sequence[str] | None = None,
    scales: ArrayLike | None = None,
    settings: Settings = _DEFAULTS,
) -> Calibrator:
    """Calibrate on (prediction, outcome) pairs that the model was not trained on.

    >>> results = fit([0] * 9, range(1, 10)).predict([0])
    >>> results.point, results.lower, results.upper
    (array([5.]), array([0.]), array([10.]))
    """
    pairs = Pairs.of(
        predictions, outcomes, groups if groups is None or isinstance(groups, list) else list(groups), scales
    )
    check_bounds(pairs.outcomes, settings)
    return Calibrator.of(SortedPairs.of(pairs.latest(settings.window)), settings)


def _rungs(pairs: SortedPairs) -> tuple[int, ...] | None:
    return None if pairs.rungs is None or not len(pairs) else ready_rungs(pairs.rungs)
