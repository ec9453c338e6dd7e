"""Scored rows for the monitor's tests."""

import numpy as np

from app.core.monitor import SCORED, MonitorState

Z90 = 1.6448536269514722


def scored(predictions, outcomes, **fields):
    """Rows one second apart, served the 90% interval of unit Gaussian noise unless `fields` say otherwise."""
    rows = np.zeros(len(outcomes), SCORED)
    rows["prediction"], rows["outcome"] = predictions, outcomes
    lower, upper = (
        fields.get("lower", rows["prediction"] - Z90),
        fields.get("upper", rows["prediction"] + Z90),
    )
    defaults = {"time": np.arange(len(rows)), "scale": 1, "group": -1, "alpha": 0.1, "steers": True}
    served = {"point": predictions, "lower": lower, "upper": upper, "base_lower": lower, "base_upper": upper}
    for name, values in (defaults | served | fields).items():
        rows[name] = values
    return rows


def gaussian(random, n, level=0.0, noise=1.0, **fields):
    predictions = random.normal(0, 2, n)
    return scored(predictions, random.normal(predictions + level, noise), **fields)


def started(rows, seed=0):
    """The state of a calibrator that was given the pairs of these rows."""
    return MonitorState.start(rows["prediction"], rows["outcome"], rows["scale"], rows["group"], seed)


def empty(seed=0):
    return MonitorState.start([], [], None, None, seed)
