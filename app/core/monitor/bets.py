"""Evidence for drift: the wealth of a gambler who bets that the p-values are not uniform.

Each bet is a density on [0, 1], so it pays 1 on average for a uniform p-value. The gambler starts with 1,
and before row t moves a stake w_t from a reserve into the bets, which then ride:

    wealth_t = (wealth_{t-1} + w_t) * payout(p_t),    evidence_t = mean of wealth_t over bets + reserve_t.

This is the Shiryaev-Roberts recursion with stakes that sum to 1. That makes the evidence a martingale
with mean 1, and by Ville's inequality it ever reaches c with probability at most 1 / c.
"""

from statistics import NormalDist

import numpy as np

from .reports import Shift
from .rows import Floats

# Each bet is the best one if a standard normal score moves by `level`, and its lower and upper halves
# stretch by the two factors. Stored states hold one wealth for each, in this order.
_BETS: list[tuple[Shift, float, float, float]] = [
    ("level_up", 0.3, 1, 1),
    ("level_up", 1, 1, 1),
    ("level_up", 2.5, 1, 1),
    ("level_down", -0.3, 1, 1),
    ("level_down", -1, 1, 1),
    ("level_down", -2.5, 1, 1),
    ("spread_up", 0, 1.3, 1.3),
    ("spread_up", 0, 2, 2),
    ("spread_up", 0, 1, 1.6),  # one tail alone is all that mostly-zero outcomes can show
    ("spread_up", 0, 1.6, 1),
    ("spread_down", 0, 0.75, 0.75),
    ("spread_down", 0, 0.5, 0.5),
    ("spread_down", 0, 1, 0.6),
    ("spread_down", 0, 0.6, 1),
]
SHIFTS = [bet[0] for bet in _BETS]
NO_WEALTH = -700.0  # a logarithm that stands for zero and, unlike minus infinity, is plain data

_STEPS = 256
_HELD_BACK = 0.01  # of each bet, so that no single row can ruin it
_HALF_STAKED = 20_000  # rows after which half the reserve is in play


def _payouts(level: float, lower: float, upper: float) -> Floats:
    """The density of the p-value under one shift, on equal steps of [0, 1]."""
    normal = NormalDist()
    edges = [normal.inv_cdf(step / _STEPS) - level for step in range(1, _STEPS)]
    mass = np.diff([0, *(normal.cdf(z / (lower if z < 0 else upper)) for z in edges), 1])
    density: Floats = _HELD_BACK + (1 - _HELD_BACK) * _STEPS * mass
    return density


LOG_PAYOUTS = np.log([_payouts(*bet[1:]) for bet in _BETS])


def play(log_wealth: Floats, played: int, p_values: Floats) -> tuple[Floats, Floats]:
    """Go on after `played` rows. Returns logarithms: wealth (bets, rows) and evidence (rows) after each."""
    gains = LOG_PAYOUTS[:, np.minimum((p_values * _STEPS).astype(np.int64), _STEPS - 1)]
    growth = np.cumsum(gains, axis=1)
    clock = _HALF_STAKED + played + np.arange(1.0, len(p_values) + 1)
    log_reserve = np.log(_HALF_STAKED / clock)
    # The recursion unrolled: each stake, divided by the growth before it, grows with all the rows.
    stakes = log_reserve - np.log(clock - 1) - (growth - gains)
    stakes[:, 0] = np.logaddexp(stakes[:, 0], log_wealth)
    wealth = growth + np.logaddexp.accumulate(stakes, axis=1)
    best = wealth.max(axis=0)
    mean = best + np.log(np.exp(np.maximum(wealth - best, NO_WEALTH)).mean(axis=0))
    return wealth, np.logaddexp(mean, log_reserve)
