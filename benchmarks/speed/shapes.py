"""Data of many shapes, to show that none is a cliff."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from app.core import Calibrator, Settings, fit
from app.core.numerics.arrays import Floats


@dataclass(frozen=True)
class Shape:
    """The arguments of one fit."""

    predictions: Floats
    outcomes: Floats
    groups: list[str] | None = None
    scales: Floats | None = None
    settings: Settings = field(default_factory=Settings)

    def fit(self) -> Calibrator:
        """The table, ready to serve: the first lookup builds its index."""
        calibrator = fit(self.predictions, self.outcomes, self.groups, self.scales, self.settings)
        first = (None if column is None else column[:1] for column in (self.groups, self.scales))
        calibrator.table.predict(self.predictions[:1], *first)
        return calibrator


def ordinary(n: int, seed: int = 0) -> Shape:
    """Distinct predictions in random order, with Gaussian noise that grows with them (R² about 0.5)."""
    rng = np.random.default_rng(seed)
    x = rng.uniform(0, 10, n)
    return Shape(x, rng.normal(x, 1 + x / 3))


def bounded_shapes(n: int) -> Iterator[tuple[str, Shape]]:
    """Those that must fit within a few times the ordinary time."""
    rng, x, y = np.random.default_rng(1), ordinary(n).predictions, ordinary(n).outcomes
    order = np.argsort(x)
    yield "sorted predictions", Shape(x[order], y[order])
    yield "reversed predictions", Shape(x[order[::-1]], y[order[::-1]])
    yield "constant predictions", Shape(np.ones(n), y)
    yield "7 distinct predictions", Shape(np.floor(x * 0.7), y)
    yield "predictions rounded to 3 decimals", Shape(x.round(3), y)
    yield "noise-free outcomes", Shape(x, x)
    yield "unrelated outcomes", Shape(x, rng.permutation(y))
    yield "falling outcomes", Shape(x, -y)
    yield "binary outcomes", Shape(x, (rng.uniform(0, 10, n) < x).astype(np.float64))
    yield "binary outcomes, perfectly separated", Shape(x, (x > 5).astype(np.float64))
    yield "constant outcomes", Shape(x, np.full(n, 0.7))
    yield "zero for half of the predictions", Shape(x, (x > 5) * rng.lognormal(size=n))
    yield "one outcome in 10,000 not zero", Shape(x, (rng.random(n) < 1e-4).astype(np.float64))
    yield "the same ten outcomes in every bin", Shape(x[order], np.arange(n) % 10.0)
    yield "mostly-zero outcomes", Shape(x, (rng.uniform(0, 25, n) < x) * rng.lognormal(size=n))
    yield "lognormal outcomes, sigma 2", Shape(x, x * rng.lognormal(0, 2, n))
    yield "Cauchy noise", Shape(x, x + rng.standard_cauchy(n))
    yield "Pareto outcomes with no mean", Shape(x, x * rng.pareto(0.7, n))
    yield "one outcome of 1e12", Shape(x, np.append(1e12, y[1:]))
    for kind in ("equal_tailed", "upper", "lower"):
        yield kind, Shape(x, y, settings=Settings.model_validate({"interval_type": kind}))
    labels = [f"group-{code}" for code in range(1000)]
    yield "1,000 groups", Shape(x, y, [labels[code] for code in rng.integers(0, 1000, n)])


def other_shapes(n: int) -> Iterator[tuple[str, Shape]]:
    """Those that are reported beside them."""
    rng, x, few = np.random.default_rng(2), ordinary(n).predictions, ordinary(n // 20)
    scales = rng.lognormal(0, 0.5, n)
    y = rng.normal(x, 2 * scales)
    yield "scales", Shape(x, y, scales=scales)
    yield f"scales, {n // 100:,} pairs", Shape(x[::100], y[::100], scales=scales[::100])
    wide = scales[::200] ** 2
    yield (
        f"scales spread twice as far, {n // 200:,} pairs",
        Shape(x[::200], rng.normal(x[::200], wide), scales=wide),
    )
    yield "scales, zero for half of the predictions", Shape(x, (x > 5) * y, scales=scales)
    yield (
        f"min_bin_size 1, {n // 20:,} pairs",
        Shape(few.predictions, few.outcomes, settings=Settings(min_bin_size=1)),
    )
    yield "noise-free, but for one outcome of 1e12", Shape(x, np.append(1e12, x[1:]))
