"""Interleaved measurement, and the rows of the report."""

import statistics
import time
from collections.abc import Callable
from dataclasses import dataclass

Samples = list[float]


def timed(work: Callable[[], object]) -> Callable[[], float]:
    """A measurement of the milliseconds that `work` takes."""

    def measure() -> float:
        began = time.perf_counter()
        work()
        return (time.perf_counter() - began) * 1000

    return measure


def interleave(rounds: int, *measurements: Callable[[], float], warm_up: bool = True) -> list[Samples]:
    """Take the measurements in turn, so that a change in the machine's speed touches them all."""
    taken = [[measure() for measure in measurements] for _ in range(warm_up + rounds)]
    return [list(samples) for samples in zip(*taken[warm_up:], strict=True)]


@dataclass(frozen=True)
class Row:
    """Our samples beside a baseline's. The ratio of their medians may have a `least` or a `most`."""

    work: str
    against: str
    unit: str
    ours: Samples
    baseline: Samples
    least: float | None = None
    most: float | None = None
    inverted: bool = False  # give the ratio as "times faster"

    HEADER = "| Work | Ours | Baseline | | Ratio | Target |\n| --- | --- | --- | --- | --- | --- |"

    @property
    def ratio(self) -> float:
        ratio = statistics.median(self.ours) / statistics.median(self.baseline)
        return 1 / ratio if self.inverted else ratio

    @property
    def missed(self) -> bool:
        return self.ratio < (self.least or 0) or self.ratio > (self.most or float("inf"))

    def __str__(self) -> str:
        ratio = _number(self.ratio) + (" times faster" if self.inverted else "")
        target = f"at least {self.least:,g}" if self.least else f"at most {self.most:,g}" if self.most else ""
        cells = [self.work, self._spread(self.ours), self.against, self._spread(self.baseline), ratio]
        return f"| {' | '.join(cells)} | {target}{' MISSED' * self.missed} |"

    def _spread(self, samples: Samples) -> str:
        extent = f" ({_number(min(samples))} to {_number(max(samples))})" if len(samples) > 1 else ""
        return f"{_number(statistics.median(samples))} {self.unit}{extent}"


def _number(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"
