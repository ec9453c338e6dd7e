"""Every method's answers for one split."""

from app.core.build import pooled_batch
from app.core.calibrator import Calibrator
from app.core.engine.solve import count_segments
from app.core.evaluation.bands import Bands
from app.core.evaluation.baselines import marginal, mondrian
from app.core.evaluation.cqr import cqr
from app.core.evaluation.schemas import MethodName
from app.core.pairs import Pairs, SortedPairs
from app.core.settings import Settings


def sccp(calibration: Pairs, test: Pairs, settings: Settings) -> Bands:
    """What the service would answer."""
    calibrator = Calibrator.of(SortedPairs.of(calibration), settings)
    results = calibrator.predict(test.predictions, test.group_labels(), test.scales)
    return Bands(results.point, results.lower, results.upper)


def segment_count(pairs: Pairs, settings: Settings) -> int:
    """`Calibrator.segment_count`, without the cost of a table."""
    return count_segments(pooled_batch(SortedPairs.of(pairs), settings), settings)


def run_methods(calibration: Pairs, test: Pairs, settings: Settings) -> dict[MethodName, Bands]:
    """The answers of SC-CP, then of its baselines."""

    def matched(pairs: Pairs) -> int:
        return segment_count(pairs, settings)

    return {
        "sccp": sccp(calibration, test, settings),
        "marginal": marginal(calibration, test, settings),
        "mondrian_5": mondrian(calibration, test, settings, 5),
        "mondrian_10": mondrian(calibration, test, settings, 10),
        "mondrian_matched": mondrian(calibration, test, settings, matched),
        "cqr": cqr(calibration, test, settings),
    }
