"""Every method's answers for one split."""

import numpy as np

from ..isotonic.build import build_table, pooled_batch
from ..isotonic.engine.batch import Budget
from ..isotonic.engine.solve import count_segments
from ..isotonic.ladder import rungs_of
from ..pairs import Pairs, SortedPairs
from ..settings import Settings
from .bands import Bands
from .baselines import marginal, mondrian
from .cqr import cqr
from .schemas import MethodName


def sccp(calibration: Pairs, test: Pairs, settings: Settings, budget: Budget | None = None) -> Bands:
    """What the service would answer, from a table that holds only the scales that are asked for."""
    rungs = None if test.scales is None else tuple(np.unique(rungs_of(test.scales)).tolist())
    table = build_table(
        SortedPairs.of(calibration),
        settings,
        settings.alpha,
        settings.interval_type,
        rungs,
        budget or Budget(),
    )
    results = table.predict(test.predictions, test.group_labels(), test.scales)
    return Bands(results.point, results.lower, results.upper)


def segment_count(pairs: Pairs, settings: Settings) -> int:
    """`Calibrator.segment_count`, without the cost of a table."""
    return count_segments(pooled_batch(SortedPairs.of(pairs), settings), settings)


def run_methods(
    calibration: Pairs, test: Pairs, settings: Settings, budget: Budget | None = None
) -> dict[MethodName, Bands]:
    """The answers of SC-CP, then of its baselines."""

    def matched(pairs: Pairs) -> int:
        return segment_count(pairs, settings)

    return {
        "sccp": sccp(calibration, test, settings, budget),
        "marginal": marginal(calibration, test, settings),
        "mondrian_5": mondrian(calibration, test, settings, 5),
        "mondrian_10": mondrian(calibration, test, settings, 10),
        "mondrian_matched": mondrian(calibration, test, settings, matched),
        "cqr": cqr(calibration, test, settings),
    }
