"""The paper's splits and its boosted trees, whose held-out predictions the methods calibrate."""

from dataclasses import dataclass
from itertools import product

import numpy as np
from numpy.typing import NDArray
from sklearn.model_selection import KFold
from xgboost import XGBRegressor

from benchmarks.paper.datasets import Dataset

Floats = NDArray[np.float64]
Rows = NDArray[np.intp]


@dataclass(frozen=True)
class Trees:
    """The three parameters that the paper tunes. The defaults are those its published script fixes."""

    max_depth: int = 6
    learning_rate: float = 0.02
    n_estimators: int = 200

    def fit(self, features: Floats, target: Floats) -> XGBRegressor:
        return XGBRegressor(**vars(self), n_jobs=1).fit(features, target)


def split_rows(n: int, seed: int) -> list[Rows]:
    """Training, calibration and test rows: 50%, 30% and 20%."""
    return np.split(np.random.default_rng(seed).permutation(n), [n // 2, n * 4 // 5])


def _target(data: Dataset, setting: str) -> Floats:
    return data.outcomes if setting == "A" else np.log1p(data.outcomes)


def tune(data: Dataset, setting: str) -> Trees:
    """The best of a small grid, by 5-fold cross-validation on the first split's training rows."""
    train = split_rows(len(data.outcomes), 0)[0]
    features, target = data.features[train], _target(data, setting)[train]
    errors: dict[Trees, float] = {}
    for depth, rate, (inside, outside) in product((3, 6, 8), (0.02, 0.1), KFold(5).split(features)):
        model = Trees(depth, rate, 200).fit(features[inside], target[inside])
        for rounds in (50, 100, 200):
            misses = model.predict(features[outside], iteration_range=(0, rounds)) - target[outside]
            trees = Trees(depth, rate, rounds)
            errors[trees] = errors.get(trees, 0.0) + float(misses @ misses)
    return min(errors, key=errors.__getitem__)


def predict_all(data: Dataset, setting: str, seed: int, trees: Trees) -> Floats:
    """Predictions of log(1 + y) for every row, from the split's training rows.

    Setting A trains on y and transforms the predictions, which biases them; B trains on log(1 + y).
    """
    train = split_rows(len(data.outcomes), seed)[0]
    model = trees.fit(data.features[train], _target(data, setting)[train])
    predictions = model.predict(data.features).astype(np.float64)
    return np.log1p(predictions.clip(min=0)) if setting == "A" else predictions
