"""Warnings about a fit: the table is right, but may not be what its owner expects."""

from collections.abc import Iterator

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from .isotonic.cells import Flag
from .numerics.ranks import bin_size, pairs_needed, tail_share
from .pairs import SortedPairs
from .settings import MAX_COUNT
from .table import Table

_SAMPLE = 4000


class FitWarning(BaseModel):
    """Something to know about a calibrator."""

    model_config = ConfigDict(frozen=True)

    code: str = Field(description="A stable name for the kind of warning.")
    detail: str = Field(description="What was noticed, and what to do about it.")


def advise(pairs: SortedPairs, table: Table) -> list[FitWarning]:
    """The warnings for a table at its calibrator's own alpha."""
    found = (*_about_settings(table), *_about_size(pairs, table), *_about_outcomes(pairs, table))
    return [FitWarning(code=code, detail=detail) for code, detail in found]


def _about_settings(table: Table) -> Iterator[tuple[str, str]]:
    if table.alpha >= 0.5:
        yield (
            "low_coverage",
            f"alpha {table.alpha:g} means {100 * (1 - table.alpha):g}% coverage. "
            f"For {100 * table.alpha:g}% coverage use alpha {1 - table.alpha:g}.",
        )
    if table.settings.grid_size is not None:
        yield (
            "approximate_table",
            "With grid_size the table is approximate: a prediction gets the answer of the nearest grid "
            "point, and the coverage guarantee does not hold exactly. Unset grid_size for exact answers.",
        )


def _about_size(pairs: SortedPairs, table: Table) -> Iterator[tuple[str, str]]:
    needed = min(pairs_needed(tail_share(table.alpha, table.interval_type)), MAX_COUNT)
    if len(pairs) < needed:
        yield (
            "too_few_pairs",
            f"A bound at alpha {table.alpha:g} needs at least {needed} pairs and there are {len(pairs)}, "
            "so intervals are unbounded. Add pairs or raise alpha.",
        )
        return
    sizes = np.zeros(0) if pairs.groups is None else np.bincount(pairs.groups)
    small = int(np.count_nonzero((sizes > 0) & (sizes < needed)))
    if small:
        fate = "the pooled table" if table.settings.small_groups == "pooled" else "unbounded intervals"
        yield "small_groups", f"{small} of the groups have fewer than {needed} pairs and get {fate}."
    # An automatic bin size is the same for every count that is this small.
    counts = sizes[sizes >= needed] if len(sizes) else np.array([len(pairs)])
    if flat := np.count_nonzero(counts + 1 < 2 * bin_size(table.settings, 0)):
        yield (
            "single_bin",
            f"The pairs{f' of {flat} of the groups' if len(sizes) else ''} fill only one bin, so every "
            "prediction gets the same answer. Add pairs, merge groups or lower min_bin_size.",
        )
    if not small and (table.cells.flags[0] & np.uint8(Flag.UNBOUNDED)).any():
        yield (
            "unbounded_cells",
            f"Some predictions fall in a segment of fewer than {needed} pairs and get an unbounded interval. "
            "Raise min_bin_size or leave it automatic.",
        )


def _about_outcomes(pairs: SortedPairs, table: Table) -> Iterator[tuple[str, str]]:
    if not len(pairs):
        return
    if table.settings.outcome_min is None and pairs.outcomes.min() >= 0:
        yield (
            "no_outcome_min",
            "No outcome is negative. If none can be, set outcome_min to 0 so that intervals stop there.",
        )
    step = -(-len(pairs) // _SAMPLE)
    x, y = pairs.predictions[::step], pairs.outcomes[::step]
    rank, y = np.searchsorted(x, x).astype(np.float64), y - y.mean()
    if rank[-1] > 0 and y.any():
        correlation = np.corrcoef(rank, y / np.abs(y).max())[0, 1] if y.min() < y.max() else 0.0
        if correlation < -min(0.9, 3 / np.sqrt(len(x))):
            yield (
                "predictions_fall",
                "Outcomes fall as predictions rise, so the isotonic fit is nearly flat. "
                "Check the predictions' sign and that the rows line up.",
            )
