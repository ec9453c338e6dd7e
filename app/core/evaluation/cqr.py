"""Conformalized quantile regression (Romano, Patterson and Candès, 2019) with the prediction as feature.

The quantiles are linear splines of the residual. Unlike the paper's boosted trees they need no tuning, do
not turn an accurate model into a staircase, and are solved outside the GIL, so splits run in parallel.
"""

from collections.abc import Callable

import numpy as np

from app.core.arrays import Floats
from app.core.evaluation.bands import Bands, units
from app.core.evaluation.baselines import conformalize
from app.core.pairs import Pairs
from app.core.settings import Settings

MAX_TRAINING_PAIRS = 1_500  # The linear programme's cost grows faster than its rows.
PAIRS_PER_KNOT = 100
MAX_KNOTS = 12
# A quantile ignores how far an outlier lies, and the solver fails on huge values.
MAX_STANDARD_RESIDUAL = 1e6


def cqr(calibration: Pairs, test: Pairs, settings: Settings) -> Bands:
    """Fit quantiles to up to half of the shuffled calibration pairs, and conformalize on the rest.

    The point is the fitted median, as in the paper.
    """
    cut = min(len(calibration) // 2, MAX_TRAINING_PAIRS)
    training, rest = calibration[:cut], calibration[cut:]
    kind = settings.interval_type
    tail = settings.alpha if kind in ("upper", "lower") else settings.alpha / 2
    median = fit_quantile(training, 0.5)
    low = median if kind == "upper" else fit_quantile(training, tail)
    high = median if kind == "lower" else fit_quantile(training, 1 - tail)
    return conformalize(lambda pairs: Bands(median(pairs), low(pairs), high(pairs)), rest, test, settings)


def fit_quantile(training: Pairs, level: float) -> Callable[[Pairs], Floats]:
    """The outcome's quantile: the prediction, plus the scale times a spline of the prediction."""
    from sklearn.linear_model import QuantileRegressor

    n_knots = min(MAX_KNOTS, 2 + len(training) // PAIRS_PER_KNOT)
    knots = np.unique(np.quantile(training.predictions, np.linspace(0, 1, n_knots), method="nearest"))
    basis = np.column_stack([np.interp(training.predictions, knots, hat) for hat in np.eye(len(knots))])
    residuals = (training.outcomes - training.predictions) / units(training)
    centre = np.median(residuals)
    deviations = np.abs(residuals - centre)
    spread = np.median(deviations[deviations > 0]) if deviations.any() else 1.0
    standard = ((residuals - centre) / spread).clip(-MAX_STANDARD_RESIDUAL, MAX_STANDARD_RESIDUAL)
    model = QuantileRegressor(quantile=level, alpha=0, fit_intercept=False).fit(basis, standard)
    heights = centre + spread * model.coef_
    return lambda pairs: pairs.predictions + units(pairs) * np.interp(pairs.predictions, knots, heights)
