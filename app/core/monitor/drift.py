"""The drift detector: score each pair, rank it among earlier ones, bet on the ranks, and latch an alarm.

It reads predictions, outcomes, scales and groups, never the intervals, so refits cannot disturb it.
"""

import math
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime

import numpy as np

from . import bets, ranks
from .reports import Drift
from .rows import Floats, Ints
from .scores import Score

THRESHOLD = 100.0
WARM_UP = 100  # the fewest pairs that a score is fitted on
_MOST_TO_FIT = 1000
_MOST_EVIDENCE = 1e100


@dataclass(frozen=True, eq=False)
class Detector:
    """All that the drift test remembers. Pairs are arrays with the columns of `scores`."""

    seed: int
    waiting: Floats = field(default_factory=lambda: np.empty((0, 4)))  # pairs to fit the score on
    score: Score | None = None
    counts: Ints = field(default_factory=lambda: np.empty((0, 0), dtype=np.int64))
    n_tested: int = 0
    log_wealth: Floats = field(default_factory=lambda: np.full(len(bets.SHIFTS), bets.NO_WEALTH))
    log_evidence: float = 0.0  # the latest; after an alarm, the highest
    leader: int | None = None  # the richest bet at that moment
    since: float | None = None

    @classmethod
    def start(cls, pairs: Floats, seed: int) -> "Detector":
        """From calibration pairs in random order: a quarter fits the score, the rest are the first peers."""
        if len(pairs) < WARM_UP:
            return cls(seed, waiting=pairs)
        n_fit = min(_MOST_TO_FIT, max(WARM_UP, len(pairs) // 4))
        score = Score.fit(pairs[:n_fit])
        nothing = np.empty((0, len(score.edges) + 1), dtype=np.int64)
        return cls(seed, score=score, counts=ranks.add_counts(nothing, *ranks.locate(score, pairs[n_fit:])))

    def fold(self, pairs: Floats, times: Floats, first_row: int) -> "Detector":
        """The detector after these pairs, the first of which is row number `first_row` of the stream."""
        if not len(pairs):
            return self
        if self.score is None:
            wanted = WARM_UP - len(self.waiting)
            warmer = Detector.start(np.concatenate([self.waiting, pairs[:wanted]]), self.seed)
            return warmer.fold(pairs[wanted:], times[wanted:], first_row + wanted)
        peers, buckets = ranks.locate(self.score, pairs)
        uniforms = ranks.tie_breakers(self.seed, first_row, len(pairs))
        p_values = ranks.p_values(self.counts, peers, buckets, uniforms)
        wealth, evidence = bets.play(self.log_wealth, self.n_tested, p_values)
        return replace(
            self._judge(wealth, evidence, times),
            counts=ranks.add_counts(self.counts, peers, buckets),
            n_tested=self.n_tested + len(pairs),
            log_wealth=wealth[:, -1].copy(),
        )

    def _judge(self, wealth: Floats, evidence: Floats, times: Floats) -> "Detector":
        """Raise the alarm at the first row that reaches the threshold; from then on keep the peak."""
        since, row = self.since, int(evidence.argmax())
        if since is None:
            crossed = np.flatnonzero(evidence >= math.log(THRESHOLD))
            since, row = (float(times[crossed[0]]), row) if len(crossed) else (None, -1)
        elif evidence[row] <= self.log_evidence:
            return self
        return replace(
            self, since=since, log_evidence=float(evidence[row]), leader=int(wealth[:, row].argmax())
        )

    def report(self) -> Drift:
        """The alarm and its evidence."""
        capped = self.log_evidence >= math.log(_MOST_EVIDENCE)
        return Drift(
            alarm=self.since is not None,
            evidence=_MOST_EVIDENCE if capped else math.exp(self.log_evidence),
            since=None if self.since is None else datetime.fromtimestamp(self.since, UTC),
            threshold=THRESHOLD,
            shift=None if self.leader is None else bets.SHIFTS[self.leader],
            n_tested=self.n_tested,
        )
