"""Every method's answers for one split."""

from ..budget import Budget
from ..isotonic.build import pooled_batch
from ..isotonic.engine.solve import count_segments
from ..isotonic.sorted_pairs import SortedPairs
from ..methods import method_of
from ..pairs import Pairs
from ..settings import Settings
from .bands import Bands
from .baselines import marginal, mondrian
from .cqr import cqr
from .schemas import MethodName


def sccp(calibration: Pairs, test: Pairs, settings: Settings, budget: Budget | None = None) -> Bands:
    """What the service would answer."""
    results = method_of(settings).answer_once(calibration, settings, test.rows(), budget or Budget())
    return Bands(results.point, results.lower, results.upper)


def segment_count(pairs: Pairs, settings: Settings) -> int:
    """The number of steps in the plain calibration curve of all the pairs."""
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
