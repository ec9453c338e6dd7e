"""Streams, and a way to play one through a calibrator."""

import numpy as np

from app.core import Settings, fit

CALIBRATION = 500


def tracking(**settings):
    return Settings(method="tracking", **settings)


def noisy(count, seed=0):
    rng = np.random.default_rng(seed)
    predictions = rng.normal(size=count)
    return predictions, predictions + rng.normal(size=count)


def varied(count, seed=0, labels=("a", "b", "1", "rare")):
    """Pairs with groups, scales, skew and many zeros. The last group is small."""
    rng = np.random.default_rng(seed)
    predictions = rng.gamma(2, 2, count)
    scales = rng.lognormal(0, 0.5, count)
    outcomes = np.maximum(predictions - 4 + scales * rng.gamma(2, 1, count), 0)
    groups = [*rng.choice(labels[:-1], count - 2).tolist(), labels[-1], labels[-1]]
    return predictions, outcomes, groups, scales


def play(predictions, outcomes, batch, batches_late=0, **settings):
    """The ends served after the calibration, as two arrays, and the last calibrator."""
    calibrator = fit(predictions[:CALIBRATION], outcomes[:CALIBRATION], settings=tracking(**settings))
    ends = []
    waiting = []
    for first in range(CALIBRATION, len(outcomes), batch):
        rows = slice(first, first + batch)
        results = calibrator.predict(predictions[rows])
        ends.append([results.lower, results.upper])
        waiting.append((rows, calibrator))
        if len(waiting) > batches_late:
            rows, server = waiting.pop(0)
            calibrator = calibrator.learn(predictions[rows], outcomes[rows], served_by=server)
    lower, upper = np.concatenate(ends, axis=1)
    return lower, upper, calibrator


def rolling_split(predictions, outcomes, batch):
    """Split conformal at alpha 0.1 on the latest 500 residuals."""
    distances = np.abs(outcomes - predictions)
    known = np.arange(CALIBRATION, len(outcomes), batch)
    radii = np.repeat([np.sort(distances[end - 500 : end])[450] for end in known], batch)
    radii = radii[: len(outcomes) - CALIBRATION]
    return predictions[CALIBRATION:] - radii, predictions[CALIBRATION:] + radii


def coverage(outcomes, lower, upper):
    return np.mean((lower <= outcomes) & (outcomes <= upper))


def score(outcomes, lower, upper):
    """The interval score at alpha 0.1."""
    return np.mean(upper - lower + 20 * (np.maximum(lower - outcomes, 0) + np.maximum(outcomes - upper, 0)))


def bits(results):
    return [values.tobytes() for values in vars(results).values()]
