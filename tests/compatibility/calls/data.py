"""The pairs behind the recorded calls.

No prediction repeats, and the noise is large. So no query lies within rounding of a repeated prediction and
no point is dragged out of its segment's outcomes: 1.0.0's answers to those were wrong, and are not promised.
"""

import numpy as np

_RNG = np.random.default_rng(10)
_N = 120
PREDICTIONS = (_RNG.choice(10_000, _N, replace=False) / 1000).tolist()
OUTCOMES = _RNG.normal(PREDICTIONS, 4).round(2).tolist()
GROUPS = ["tiny"] * 4 + ["é", "007"] * 58
SCALES = _RNG.uniform(0.9, 1.1, _N).round(2).tolist()
PAIRS = {"predictions": PREDICTIONS, "outcomes": OUTCOMES}
RICH_PAIRS = {**PAIRS, "groups": GROUPS, "scales": SCALES}

BANDS = {"band_lowers": [x - 5 for x in PREDICTIONS], "band_uppers": [x + 6 for x in PREDICTIONS]}
RECORDS = {"ids": list(range(_N)), "timestamps": [1_704_067_200 + 7200 * row for row in range(_N)]}

AT = [-1, 0.5005, 3.2505, 7.0005, 12]
RICH_ROWS = {"predictions": AT, "groups": ["é", "007", "tiny", "new", "é"], "scales": [1, 0.5, 2, 1, 1.5]}

SETTINGS = [
    {"alpha": 0.25, "interval_type": "equal_tailed"},
    {"interval_type": "upper", "outcome_min": -20},
    {"interval_type": "lower", "outcome_max": 30},
    {"min_bin_size": 30, "method": "histogram"},
    {"point_rule": "midpoint"},
    {"shrink_to": "binned"},
    {"shrink_to": "linear"},
    {"grid_size": 7},
    {"window": 60},
    {"alpha": 0.6, "min_bin_size": 200},
]


def as_text(columns, delimiter=","):
    """A table with a header."""
    rows = [columns, *zip(*columns.values(), strict=True)]
    return "".join(delimiter.join(map(str, row)) + "\n" for row in rows)
