"""Seeded data sets of awkward shapes."""

import numpy as np

from app.core import load_table

OUTCOMES = {
    "continuous": lambda rng, x: x + rng.normal(0, 0.2 + x, len(x)),
    "count": lambda rng, x: rng.poisson(0.5 + 3 * x).astype(float),
    "binary": lambda rng, x: (rng.random(len(x)) < x).astype(float),
    "mostly_zero": lambda rng, x: (rng.random(len(x)) < 0.4 * x) * rng.lognormal(size=len(x)),
    "half_zero": lambda rng, x: (x > 0.4) * rng.lognormal(size=len(x)),
    "constant": lambda rng, x: np.full(len(x), 0.7),
    "heavy_tailed": lambda rng, x: x + rng.standard_cauchy(len(x)),
    "falling": lambda rng, x: rng.normal(-3 * x, 0.3),
    "nearly_noise_free": lambda rng, x: rng.normal(x, 1e-3),
}
WHOLE = ("count", "binary")
ROUNDINGS = {
    "float32": lambda x: x.astype(np.float32).astype(float),
    "10 decimals": lambda x: x.round(10),
    "6 digits": lambda x: np.array([float(f"{value:g}") for value in x]),
    "xlsx": lambda x: np.array([float(f"{value:.15g}") for value in x]),
}


def draw(rng, shape, n):
    """Pairs whose predictions are distinct, tied here and there, or few."""
    x = rng.random(n)
    levels = rng.choice([0, 0, 3, 10, 2 * n + 1])
    x = np.floor(x * levels) / levels if levels else x
    return x, OUTCOMES[shape](rng, x)


def queries(rng, x, count):
    """Predictions on, one float beside, between and beyond the calibration predictions."""
    on = rng.choice(x, count) if len(x) else np.zeros(0)
    pool = np.concatenate([on, on, np.nextafter(on, 2), rng.random(2 * count), [-1.0, 2.0]])
    return rng.choice(pool, count, replace=False)


def same(a, b):
    """Are two `Results` equal to the last bit?"""
    return all(np.array_equal(column, vars(b)[name]) for name, column in vars(a).items())


def downloaded(table):
    """The table after a download, without a server."""
    download = table.download(None, None)
    reply = {
        "settings": table.settings.model_dump(),
        "alpha": table.alpha,
        "interval_type": table.interval_type,
        "has_groups": "groups" in table.columns,
        "has_scales": "scales" in table.columns,
        "rows": [row for some in download.rows for row in some],
    }
    return load_table(reply | download.more)
