"""Coverage with and without `adaptive` after the noise changes, in seeded runs.

Run `python benchmarks/adaptive.py`. It exits with 1 if any run of the first line misses the target: after
the noise doubles, coverage of 0.88 to 0.92 over the next 2,000 outcomes, with 99% of intervals bounded.
"""

import argparse
import sys
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from app.core import Settings, fit
from app.core.monitor import SCORED, MonitorState
from app.core.monitor.adaptive import widen
from app.core.monitor.rows import covered

SETTINGS = Settings(alpha=0.1)
N_CALIBRATION = 1_000


@dataclass(frozen=True)
class Scenario:
    """A stream with Gaussian noise, whose standard deviation changes from 1 to `noise`."""

    name: str
    noise: float = 2.0
    batch: int = 20  # predictions served between two refits
    delay: int = 0  # further predictions served before an outcome arrives
    calm: int = 0  # outcomes before the change
    n: int = 2_000  # outcomes after it
    pinned: bool = False  # the table stays as calibrated


SCENARIOS = [
    Scenario("Noise x 2"),
    Scenario("Noise x 2, outcomes 100 late", delay=100),
    Scenario("The same, after 2,000 calm outcomes", batch=50, delay=100, calm=2_000),
    Scenario("Noise x 2, table never refitted", pinned=True),
    Scenario("Noise x 2, outcomes 1,000 late", batch=50, delay=1_000),
    Scenario("The same, over 20,000 outcomes", batch=500, delay=1_000, n=20_000),
    Scenario("Noise x 2, 20 batches of 10,000, never refitted", batch=10_000, n=200_000, pinned=True),
    Scenario("Noise / 2", noise=0.5, batch=50),
    Scenario("No change", noise=1.0, batch=50),
]


def draw(scenario: Scenario, seed: int) -> NDArray[np.void]:
    """The calibration pairs and then the stream, as rows that have no interval yet."""
    random = np.random.default_rng(seed)
    noise = np.repeat([1.0, scenario.noise], [N_CALIBRATION + scenario.calm, scenario.n])
    rows = np.zeros(len(noise), SCORED)
    rows["prediction"] = random.normal(0, 2, len(rows))
    rows["outcome"] = random.normal(rows["prediction"], noise)
    rows["scale"], rows["group"], rows["alpha"], rows["steers"] = 1, -1, SETTINGS.alpha, True
    return rows


def serve(scenario: Scenario, seed: int) -> tuple[NDArray[np.void], float]:
    """Play the service. Returns the rows after the change, and the greatest multiplier served."""
    rows, known, greatest = draw(scenario, seed), N_CALIBRATION, 1.0
    predictions, outcomes = rows["prediction"], rows["outcome"]
    calibrator = fit(predictions[:known], outcomes[:known], settings=SETTINGS)
    state = MonitorState.start(predictions[:known], outcomes[:known], None, None, seed)
    for start in range(N_CALIBRATION, len(rows), scenario.batch):
        if (arrived := start - scenario.delay) > known:
            state, known = state.fold(rows[known:arrived]), arrived
            if not scenario.pinned:
                calibrator = fit(predictions[:known], outcomes[:known], settings=SETTINGS)
        batch = rows[start : start + scenario.batch]
        base = calibrator.predict(batch["prediction"])
        batch["point"], batch["base_lower"], batch["base_upper"] = base.point, base.lower, base.upper
        batch["lower"], batch["upper"] = widen(base.point, base.lower, base.upper, state.multiplier)
        batch["unbounded"] = np.isinf(base.upper - base.lower)
        greatest = max(greatest, state.multiplier)
    return rows[-scenario.n :], greatest


def measure(scenario: Scenario, seed: int) -> list[float]:
    """Coverage with the multiplier and without, the share bounded, and the greatest multiplier."""
    rows, greatest = serve(scenario, seed)
    without = (rows["base_lower"] <= rows["outcome"]) & (rows["outcome"] <= rows["base_upper"])
    return [covered(rows).mean(), without.mean(), np.isfinite(rows["upper"] - rows["lower"]).mean(), greatest]


def report(scenario: Scenario, runs: int) -> bool:
    """Print one line of the table, and say whether every run is on target."""
    adaptive, without, bounded, greatest = np.transpose([measure(scenario, seed) for seed in range(runs)])
    on_target = int(((adaptive >= 0.88) & (adaptive <= 0.92)).sum())
    print(
        f"| {scenario.name} | {adaptive.mean():.3f} ({adaptive.min():.3f} to {adaptive.max():.3f}) "
        f"| {on_target} | {without.mean():.3f} | {bounded.min():.1%} | {greatest.max():.2f} |",
        flush=True,
    )
    return on_target == runs and bool(bounded.min() >= 0.99)


def main() -> int:
    """Print the table in Markdown."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=20)
    runs = parser.parse_args().runs
    print(f"Mean coverage (range) in {runs} runs; the least share bounded and greatest multiplier in any.\n")
    print("| Stream | Adaptive | Runs in 0.88 to 0.92 | Without | Bounded | Greatest multiplier |")
    print(f"|{' --- |' * 6}")
    met, *_ = [report(scenario, runs) for scenario in SCENARIOS]
    print("\nTarget met." if met else "\nThe target is missed.")
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(main())
