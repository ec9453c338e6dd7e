"""The paper's splits and its boosted trees, whose held-out predictions the methods calibrate."""

from dataclasses import dataclass
from itertools import product

import numpy as np
from sklearn.model_selection import KFold, train_test_split
from xgboost import XGBRegressor

from app.core.numerics.arrays import Floats, Ints
from benchmarks.paper.datasets import Dataset

# The seed and the grid of the notebook that the paper's authors publish.
PAPER_SEED = 10
DEPTHS, RATES, ROUNDS = (4, 5, 6, 7), (0.005, 0.01, 0.02), (50, 100, 200)


@dataclass(frozen=True)
class Trees:
    """The three parameters that the paper tunes."""

    max_depth: int
    learning_rate: float
    n_estimators: int

    def fit(self, features: Floats, target: Floats) -> XGBRegressor:
        return XGBRegressor(**vars(self), n_jobs=1).fit(features, target)


def split_rows(n: int, number: int) -> list[Ints]:
    """Training, calibration and test rows: 50%, 30% and 20%. Split 0 is the one that the paper reports."""
    train, rest = train_test_split(np.arange(n), test_size=0.5, random_state=PAPER_SEED + number)
    return [train, *train_test_split(rest, test_size=0.4, random_state=PAPER_SEED + number)]


def _target(data: Dataset, setting: str) -> Floats:
    return data.outcomes if setting == "A" else np.log1p(data.outcomes)


def tune(data: Dataset, setting: str) -> Trees:
    """The best of the grid, by 5-fold cross-validation on the first split's training rows."""
    train = split_rows(len(data.outcomes), 0)[0]
    features, target = data.features[train], _target(data, setting)[train]
    errors: dict[Trees, float] = {}
    for depth, rate, (inside, outside) in product(DEPTHS, RATES, KFold(5).split(features)):
        model = Trees(depth, rate, max(ROUNDS)).fit(features[inside], target[inside])
        for rounds in ROUNDS:
            misses = model.predict(features[outside], iteration_range=(0, rounds)) - target[outside]
            trees = Trees(depth, rate, rounds)
            errors[trees] = errors.get(trees, 0.0) + float(misses @ misses)
    return min(errors, key=errors.__getitem__)


def predict_all(data: Dataset, setting: str, number: int, trees: Trees) -> Floats:
    """Predictions of log(1 + y) for every row, from the split's training rows.

    Setting A trains on y and transforms the predictions, which biases them; B trains on log(1 + y).
    """
    train = split_rows(len(data.outcomes), number)[0]
    model = trees.fit(data.features[train], _target(data, setting)[train])
    predictions = model.predict(data.features).astype(np.float64)
    return np.log1p(predictions.clip(min=0)) if setting == "A" else predictions
