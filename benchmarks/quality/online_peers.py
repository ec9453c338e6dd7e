"""DtACI and conformal PID, from their papers. Each outcome is judged by the interval that it was served.

Where a paper would serve an infinite interval, these stop at a finite one, which favours them.
"""

import math

import numpy as np

from app.core import Settings
from app.core.evaluation.bands import Bands
from app.core.evaluation.online_baselines import WINDOW
from app.core.evaluation.stream import Stream
from app.core.numerics.arrays import Floats

DTACI_STEPS = 0.001 * 2.0 ** np.arange(8)  # the paper's experts
DTACI_HORIZON = 500  # the paper's |I|
PID_RATE = 0.1  # the paper's step, as a share of the range of recent scores
PID_RECENT = 100
PID_SLACK = 0.01  # the paper's delta, from which it sets C_sat
PID_MOST_ANGLE = 1.5  # just short of pi / 2, where the integrator is infinite
SMOOTHING_RATES = np.geomspace(0.005, 1, 12)


def dtaci(stream: Stream, settings: Settings) -> Bands:
    """Gibbs and Candès (2024): ACI at several step sizes, averaged by their recent pinball loss."""
    alpha = settings.alpha
    scores = np.abs(stream.pairs.outcomes - stream.pairs.predictions)
    count = len(DTACI_STEPS)
    mixing = 1 / (2 * DTACI_HORIZON)
    eagerness = math.sqrt(3 / DTACI_HORIZON * (math.log(count * DTACI_HORIZON) + 2)) / (alpha * (1 - alpha))
    levels = np.full(count, alpha)
    weights = np.full(count, 1 / count)
    served_levels = np.empty((len(scores), count))
    covering_level = np.empty(len(scores))  # the paper's beta: any lower level covers the row
    radii = np.empty(len(scores))
    for step in stream.steps():
        for row in range(step.arrived.start, step.arrived.stop):
            room = covering_level[row] - served_levels[row]
            weights = weights * np.exp(-eagerness * np.maximum(alpha * room, (alpha - 1) * room))
            weights = (1 - mixing) * weights / weights.sum() + mixing / count
            levels = levels + DTACI_STEPS * (alpha - (room <= 0))
        recent = np.sort(scores[: step.arrived.stop][-WINDOW:])
        rank = math.ceil((1 - weights @ levels) * (len(recent) + 1))
        radii[step.asked] = recent[min(max(rank, 1), len(recent)) - 1]
        served_levels[step.asked] = levels
        covering_level[step.asked] = 1 - np.searchsorted(recent, scores[step.asked]) / (len(recent) + 1)
    return _bands(stream, radii, radii, settings)


def quantile_tracker(stream: Stream, settings: Settings) -> Bands:
    """The P term of conformal PID alone."""
    return pid(stream, settings, whole=False)


def pid(stream: Stream, settings: Settings, whole: bool = True) -> Bands:
    """Angelopoulos, Candès and Tibshirani (2023), with each end at alpha / 2.

    The scorecaster is exponential smoothing. The paper's Theta model is that with a linear trend.
    """
    residuals = stream.pairs.outcomes - stream.pairs.predictions
    forecasts = _smoothed(residuals, stream) if whole else np.zeros(len(residuals) + 1)
    below, above = (
        _pid_bounds(sign * residuals, sign * forecasts, stream, settings.alpha / 2, whole) for sign in (-1, 1)
    )
    return _bands(stream, below, above, settings)


def _pid_bounds(scores: Floats, forecasts: Floats, stream: Stream, share: float, integrate: bool) -> Floats:
    lag = _mean_lag(stream)
    first = scores[: stream.start]
    tracked = np.quantile(first[lag:] - forecasts[: stream.start - lag], 1 - share)
    gain = np.abs(first).max() if integrate else 0.0
    log_length = math.log(len(scores))
    saturation = 2 / math.pi * (math.ceil(PID_SLACK * log_length) - 1 / log_length)
    # The paper has no delay. With one its step would swing wildly, so it shrinks by the root of the lag.
    rate = PID_RATE / math.sqrt(1 + lag)
    excess_misses = 0.0
    bounds = np.empty(len(scores))
    for step in stream.steps():
        for row in range(step.arrived.start, step.arrived.stop):
            error = (scores[row] > bounds[row]) - share
            tracked += rate * np.ptp(scores[: row + 1][-PID_RECENT:]) * error
            excess_misses += error
        known = step.arrived.stop
        angle = excess_misses * math.log(known) / (known * saturation)
        integral = gain * math.tan(min(max(angle, -PID_MOST_ANGLE), PID_MOST_ANGLE))
        bounds[step.asked] = forecasts[known] + tracked + integral
    return bounds


def _smoothed(residuals: Floats, stream: Stream) -> Floats:
    """The forecast after each count of rows, at the rate that did best on the first rows at the real lag."""
    paths = np.empty((len(residuals) + 1, len(SMOOTHING_RATES)))
    paths[0] = residuals[: stream.start].mean()
    for row, residual in enumerate(residuals):
        paths[row + 1] = paths[row] + SMOOTHING_RATES * (residual - paths[row])
    lag = _mean_lag(stream)
    errors = residuals[lag : stream.start, None] - paths[: stream.start - lag]
    return paths[:, np.square(errors).sum(axis=0).argmin()]


def _mean_lag(stream: Stream) -> int:
    """The earlier rows that lack an outcome when a row is answered."""
    return round(np.mean(np.arange(stream.start, len(stream.pairs)) - stream.known))


def _bands(stream: Stream, below: Floats, above: Floats, settings: Settings) -> Bands:
    """Ends that cross meet in their middle."""
    predictions = stream.test.predictions
    lower = predictions - below[stream.start :]
    upper = predictions + above[stream.start :]
    ends = np.where(lower > upper, (lower + upper) / 2, [lower, upper])
    return Bands(predictions, *ends.clip(*settings.bounds))
