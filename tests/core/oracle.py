"""Brute force, from the definition: add the row, bin, fit and rank. It shares no code with the engine.

The fit is scikit-learn's isotonic regression. With `exact`, it is the min-max formula in fractions
instead, which settles ties between whole numbers that floats cannot.
"""

import math
from fractions import Fraction

import numpy as np
import sklearn
from sklearn.isotonic import isotonic_regression


def on_ladder(scale):
    """The nearest of the scales 2 ** (j / 16)."""
    j = math.floor(16 * math.log2(scale))
    rungs = [2.0 ** (k // 16) * 2 ** (k % 16 / 16) for k in range(j - 1, j + 3)]
    return min(rungs, key=lambda rung: abs(rung - scale))


def as_a_level(x, query):
    """The repeated prediction that the query is within rounding of, or else the query."""
    values, counts = np.unique(x, return_counts=True)
    for level in values[counts > 1]:
        onward = values[values > level] if query > level else values[values < level]
        gap = np.abs(onward - level).min() if len(onward) else np.ptp(values) or np.inf
        if abs(query - level) <= min(max(1e-5 * abs(level), 1e-9), gap / 10):
            return level
    return query


def greedy_bins(predictions, size):
    order = np.argsort(predictions, kind="stable")
    bins = [[]]
    for position, row in enumerate(order):
        bins[-1].append(row)
        last = position + 1 == len(order)
        if len(bins[-1]) >= size and not last and predictions[order[position + 1]] != predictions[row]:
            bins.append([])
    if len(bins) > 1 and len(bins[-1]) < size:
        bins[-2:] = [bins[-2] + bins[-1]]
    return bins


def min_max_fit(sums, sizes):
    def mean(a, b):
        return sum(sums[a : b + 1]) / sum(sizes[a : b + 1])

    count = len(sums)
    means = {(a, b): mean(a, b) for a in range(count) for b in range(a, count)}
    return [max(min(means[a, b] for b in range(i, count)) for a in range(i + 1)) for i in range(count)]


class Oracle:
    """The method for one new prediction."""

    def __init__(self, x, y, query, size, *, isotonic=True, scales=None, query_scale=1.0, exact=False):
        self.number = Fraction if exact else float
        self.exact, self.isotonic = exact, isotonic
        self.y = [self.number(float(value)) for value in y]
        self.bins = greedy_bins(np.append(x, query), size)
        self.own = next(i for i, rows in enumerate(self.bins) if len(y) in rows)
        given = [1.0] * (len(y) + 1) if scales is None else [*scales, query_scale]
        self.scales = [self.number(on_ladder(scale)) for scale in given]

    def segment(self, candidate):
        """The new row's fitted value, and the rows that share it."""
        y = [*self.y, self.number(candidate)]
        add = sum if self.exact else math.fsum
        sums, sizes = [add(y[row] for row in rows) for rows in self.bins], [len(rows) for rows in self.bins]
        if not self.isotonic:
            return sums[self.own] / sizes[self.own], self.bins[self.own]
        if self.exact:
            fitted = min_max_fit(sums, sizes)
        else:
            with sklearn.config_context(assume_finite=True, skip_parameter_validation=True):
                fitted = isotonic_regression(np.divide(sums, sizes), sample_weight=np.array(sizes, float))
        value = fitted[self.own]
        slack = 0 if self.exact else 1e-14 * abs(value)
        level = [rows for rows, other in zip(self.bins, fitted, strict=True) if abs(other - value) <= slack]
        return value, [row for rows in level for row in rows]

    def value(self, candidate):
        return float(self.segment(candidate)[0])

    def accepts(self, candidate, alpha, kind="symmetric"):
        value, rows = self.segment(candidate)
        y = [*self.y, self.number(candidate)]
        signed = {row: (y[row] - value) / self.scales[row] for row in rows}
        share = Fraction(str(alpha)) / (2 if kind == "equal_tailed" else 1)
        k = math.ceil((1 - share) * len(rows))

        def conforms(score):
            limit = sorted(map(score, signed.values()))[k - 1]
            return score(signed[len(self.y)]) <= limit + (0 if self.exact else 1e-13 * abs(limit))

        scores = {"symmetric": [abs], "upper": [lambda s: s], "lower": [lambda s: -s]}
        return all(map(conforms, scores.get(kind, scores["upper"] + scores["lower"])))

    def check_interval(self, lower, upper, point, alpha, kind="symmetric"):
        """Each end is accepted, or is the limit of accepted candidates; and nothing beyond is."""
        y = np.array([0.0, *map(float, self.y)][len(self.y) > 0 :])
        spread = np.ptp(y) or abs(y[0]) or 1.0
        number = self.number

        def accepts(candidate):
            return self.accepts(candidate, alpha, kind)

        found = []
        for end, sign in ((lower, -1), (upper, 1)):
            if math.isinf(end):
                assert end == sign * math.inf
                found.append(accepts(sign * 1e9 * (spread + abs(y).max())))
                continue
            step = 1e-9 * (spread + abs(end - y[0]))
            snapped = Fraction(end).limit_denominator(10**5) if self.exact else end
            near = [end, number(end) - number(sign * step), *([snapped] if abs(snapped - end) < step else [])]
            found.append(any(map(accepts, near)))
            distances = np.concatenate([[step], spread * np.geomspace(1e-3, 1e3, 22), [1e9 * spread]])
            others = (
                {*y.tolist(), *(np.arange(-8, 9) / 2 + round(end)).tolist()} if self.exact else {*y.tolist()}
            )
            beyond = sorted((c for c in others if sign * (c - end) > 0), key=lambda c: sign * c)[:20]
            for candidate in [*(end + sign * distances), *beyond]:
                assert not accepts(candidate), f"{candidate} is accepted but outside [{lower}, {upper}]"
        assert all(found) or (lower == upper == point and not any(found)), f"[{lower}, {upper}] is too wide"
