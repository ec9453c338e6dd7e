"""Run the paper's synthetic experiments: python -m benchmarks.paper.synthetic."""

import argparse
import sys
from collections.abc import Iterator
from pathlib import Path

import pandas as pd

from benchmarks.paper import experiments, kernel, plots
from benchmarks.paper.report import NAMES, exit_status, print_table
from benchmarks.paper.simulation import SETUPS


def _pair(row: pd.Series) -> str:
    return f"{row['coverage']:.3f} / {row['width']:.3f}"


def experiment_1(draws: int, images: Path) -> None:
    records = pd.DataFrame(experiments.efficiency(draws))
    means = records.groupby(["kappa", "method"], sort=False).mean().reset_index()
    plots.efficiency(means, images / "paper-efficiency.png")
    print_table(
        "Experiment 1: coverage / width",
        ["κ", "Calibration error", *means["method"].drop_duplicates().map(NAMES)],
        (
            [kappa, f"{rows['calibration error'].iloc[0]:.3f}", *rows.apply(_pair, axis=1)]
            for kappa, rows in means.groupby("kappa")
        ),
    )
    ratios = pd.DataFrame(experiments.calibrated_scores(draws)).pivot_table(
        "ratio", ["kappa", "pairs"], "alpha"
    )
    print_table(
        "Experiment 1: width with the Venn-Abers score over width with the plain score",
        ["κ", "Pairs", *(f"alpha {alpha}" for alpha in ratios)],
        ([*key, *row.map("{:.2f}".format)] for key, row in ratios.iterrows()),
    )


def experiment_2(draws: int, images: Path) -> Iterator[tuple[str, bool]]:
    runs = [(setup, 1000, draws, experiments.KERNEL_DRAWS) for setup in SETUPS] + [("C", 10_000, draws, 0)]
    records = pd.DataFrame(record for run in runs for record in experiments.quintiles(*run))
    means = records.groupby(["setup", "pairs", "method", "quintile"], sort=False).mean().reset_index()
    plots.quintiles(means[means["pairs"] == 1000], images / "paper-quintiles.png")
    plots.adaptivity(experiments.adaptivity(), images / "paper-adaptivity.png")
    groups = means[means["method"] != "oracle"].groupby(["setup", "pairs", "method"], sort=False)
    print_table(
        "Experiment 2: coverage by quintile of the variance",
        ["Setup", "Pairs", "Method", "1", "2", "3", "4", "5", "Mean width"],
        (
            [
                setup,
                f"{n:,}",
                NAMES[method],
                *rows["coverage"].map("{:.3f}".format),
                f"{rows['width'].mean():.3f}",
            ]
            for (setup, n, method), rows in groups
        ),
    )
    coverage = groups.get_group(("C", 10_000, "sccp_scales"))["coverage"]
    for fifth, value in enumerate(coverage, 1):
        text = f"Setup C, 10,000 pairs, true scales: quintile {fifth} covers {value:.3f}, in 0.88 to 0.92"
        yield text, 0.88 <= value <= 0.92


def losses(draws: int) -> None:
    ratios = pd.DataFrame(experiments.losses(draws)).pivot_table("ratio", "r2", "pairs")
    print_table(
        "SC-CP's width over marginal's, for an unbiased model with constant noise",
        ["R²", *(f"{n:,} pairs" for n in ratios)],
        ([r2, *row.map("{:.2f}".format)] for r2, row in ratios.iterrows()),
    )


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=30, help="data sets to average over (default 30)")
    parser.add_argument("--images", type=Path, default=Path("docs/images"), help="where the plots go")
    arguments = parser.parse_args()
    if arguments.draws < 1:
        parser.error("--draws must be at least 1")
    experiment_1(arguments.draws, arguments.images)
    targets = list(experiment_2(arguments.draws, arguments.images))
    targets.append(("Kernel's cutoffs are where its package stops accepting", kernel.kernel_is_sound()))
    losses(arguments.draws)
    return exit_status(targets)


if __name__ == "__main__":
    sys.exit(main())
