"""False alarms and detection delays of the drift alarm, in seeded runs.

Run `python benchmarks/drift.py`. It exits with 1 if Gaussian or mostly-zero outcomes miss the targets:
false alarms in at most 5% of runs; a shift of one standard deviation, or doubled noise, found within 100
rows in at least 95%.
"""

import argparse
import sys
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from app.core.monitor import SCORED, MonitorState

Floats = NDArray[np.float64]
Random = np.random.Generator

STATIONARY_ROWS = 20_000
ROWS_AFTER_CHANGE = 2_000
DEADLINE = 100


@dataclass(frozen=True)
class World:
    """Outcomes that depend on a feature in [1, 5]: a draw, its mean and standard deviation, a prediction."""

    draw: Callable[[Random, Floats], Floats]
    mean: Callable[[Floats], Floats]
    deviation: Callable[[Floats], Floats]
    predict: Callable[[Floats], Floats] = np.positive
    n_calibration: int = 1_000
    n_groups: int = 0
    has_target: bool = False


def gaussian(random: Random, x: Floats) -> Floats:
    """Unit noise around the feature."""
    return random.normal(x)


def mostly_zero(random: Random, x: Floats) -> Floats:
    """Zero nine times in ten, else exponential; the mean is the feature."""
    return np.where(random.random(len(x)) < 0.1, random.exponential(10 * x), 0.0)


def uneven(random: Random, x: Floats) -> Floats:
    """Noise that is small beside the signal and grows 25-fold along it."""
    return random.normal(x, x**2 / 100)


WORLDS = {
    "Gaussian": World(gaussian, np.positive, np.ones_like, has_target=True),
    "90% zeros": World(mostly_zero, np.positive, lambda x: 19**0.5 * x, has_target=True),
    "Poisson counts": World(lambda random, x: random.poisson(x).astype(float), np.positive, np.sqrt),
    "Biased model, uneven noise": World(uneven, np.positive, lambda x: x**2 / 100, predict=np.exp),
    "Gaussian, 50 groups": World(gaussian, np.positive, np.ones_like, n_groups=50),
    "Gaussian, empty calibrator": World(gaussian, np.positive, np.ones_like, n_calibration=0),
}

# Each change maps (outcomes, their means, their standard deviations) to new outcomes.
Change = Callable[[Floats, Floats, Floats], Floats]
CHANGES: dict[str, Change] = {
    "+1 sd": lambda y, mean, sd: y + sd,
    "-1 sd": lambda y, mean, sd: y - sd,
    "noise x 2": lambda y, mean, sd: mean + 2 * (y - mean),
    "noise / 2": lambda y, mean, sd: mean + (y - mean) / 2,
    "+0.3 sd": lambda y, mean, sd: y + 0.3 * sd,
    "outcomes x 2": lambda y, mean, sd: 2 * y,
}
CHANGES_WITH_TARGET = ["+1 sd", "-1 sd", "noise x 2"]


def draw_rows(world: World, random: Random, n: int, change: Change | None = None) -> NDArray[np.void]:
    """Scored rows whose time counts from 1. The alarm reads no interval, so those stay zero."""
    x = random.uniform(1, 5, n)
    outcomes = world.draw(random, x)
    rows = np.zeros(n, SCORED)
    rows["time"], rows["prediction"], rows["scale"] = np.arange(1, n + 1), world.predict(x), 1
    rows["outcome"] = change(outcomes, world.mean(x), world.deviation(x)) if change else outcomes
    rows["group"] = random.integers(world.n_groups, size=n) if world.n_groups else -1
    return rows


def alarm_row(state: MonitorState) -> float:
    """The number of the row that raised the alarm, or infinity."""
    since = state.summary().drift.since
    return since.timestamp() if since else np.inf


def run(world: World, seed: int, calm_rows: int) -> tuple[bool, list[float]]:
    """Whether a stationary stream raises the alarm, and the delay for each change after `calm_rows`."""
    random = np.random.default_rng(seed)
    pairs = draw_rows(world, random, world.n_calibration)
    state = MonitorState.start(pairs["prediction"], pairs["outcome"], None, pairs["group"], seed)
    stream = draw_rows(world, random, STATIONARY_ROWS)
    calm = state.fold(stream[: calm_rows if world.n_calibration else max(calm_rows, 500)])
    delays = [
        # A run whose alarm was already up counts as not detected.
        np.inf if calm.summary().drift.alarm else alarm_row(calm.fold(rows))
        for rows in (draw_rows(world, random, ROWS_AFTER_CHANGE, change) for change in CHANGES.values())
    ]
    return state.fold(stream).summary().drift.alarm, delays


def report(name: str, world: World, runs: int, calm_rows: int) -> bool:
    """Print one line of the table, and say whether it meets its targets."""
    alarms, delays = zip(*(run(world, seed, calm_rows) for seed in range(runs)), strict=True)
    by_change = dict(zip(CHANGES, np.transpose(delays), strict=True))
    in_time = {change: int((delay <= DEADLINE).sum()) for change, delay in by_change.items()}
    cells = [f"{in_time[change]} ({np.median(delay):.0f})" for change, delay in by_change.items()]
    print(f"| {name} | {sum(alarms)} | {' | '.join(cells)} |", flush=True)
    quick = all(in_time[change] >= 0.95 * runs for change in CHANGES_WITH_TARGET)
    return not world.has_target or (quick and sum(alarms) <= 0.05 * runs)


def main() -> int:
    """Print the table in Markdown."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=100)
    parser.add_argument("--calm-rows", type=int, default=0, help="rows before the change, up to 20,000")
    options = parser.parse_args()
    print(f"Of {options.runs} runs: false alarms in {STATIONARY_ROWS:,} stationary rows;")
    print(f"then, for each change, alarms within {DEADLINE} rows (median delay).\n")
    print(f"| Outcomes | False alarms | {' | '.join(CHANGES)} |\n|{' --- |' * (len(CHANGES) + 2)}")
    met = [report(name, world, options.runs, options.calm_rows) for name, world in WORLDS.items()]
    print("\nTargets met." if all(met) else "\nA target is missed.")
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
