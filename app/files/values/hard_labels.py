"""Noticing that a classifier's hard label was taken for the prediction, though its probability is there."""

import re
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from ..matching import fold
from ..refusals import listed, shown

# Folded headers, as scikit-learn's users, H2O (p1), tidymodels (.pred_yes) and PyCaret write them.
_PROBABILITY = re.compile(r".*(prob(?!lem)|score|confidence|logit).*|(p|pred)(1|hat|true|yes|pos\w*)|p")


def hard_label_notes(name: str, predictions: NDArray[np.float64], others: Sequence[str]) -> Iterator[str]:
    """`name` is the header of the predictions, and `others` are the headers that have no role."""
    candidates = [other for other in others if _PROBABILITY.fullmatch(fold(other))]
    if not candidates:
        return
    classes = np.unique(predictions)
    if len(classes) <= 2 and np.array_equal(classes, classes.round()):
        values = " and ".join(f"{value:g}" for value in classes)
        yield (
            f"Column {shown(name)} holds only {values}, like a classifier's labels. To calibrate its "
            f"probability, set prediction_column to {'one of ' * (len(candidates) > 1)}{listed(candidates)}."
        )
