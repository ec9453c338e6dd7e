"""Run the paper's real-data protocol: python -m benchmarks.paper.real DATA_FOLDER."""

import argparse
import sys
from pathlib import Path

import pandas as pd

from benchmarks.paper import datasets, models, plots, tables
from benchmarks.paper.protocol import Split, all_methods, point_rules, records
from benchmarks.paper.report import exit_status


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="the datasets folder of github.com/yromano/cqr")
    parser.add_argument("--splits", type=int, default=20, help="random 50/30/20 splits (default 20)")
    parser.add_argument(
        "--kernel-splits", type=int, default=5, help="of these, how many run Kernel (default 5)"
    )
    parser.add_argument(
        "--tune", action="store_true", help="choose the trees' parameters by cross-validation"
    )
    parser.add_argument("--images", type=Path, default=Path("docs/images"), help="where the plots go")
    parser.add_argument("--records", type=Path, help="a CSV file for every split's figures")
    arguments = parser.parse_args()
    if missing := [name for name in datasets.FILES if not (arguments.folder / name).is_file()]:
        parser.error(f"{arguments.folder} lacks {', '.join(missing)}; get them from github.com/yromano/cqr")
    if arguments.splits < 2:
        parser.error("--splits must be at least 2, for a standard error")
    return arguments


def run(arguments: argparse.Namespace) -> tuple[pd.DataFrame, plots.Examples]:
    """Every record, and the first split of each data set and setting for the plots."""
    rows, examples = [], {}
    for name, load in datasets.LOADERS.items():
        data = load(arguments.folder)
        for setting in "AB":
            trees = models.tune(data, setting) if arguments.tune else models.Trees()
            print(f"{name}, Setting {setting}: {trees}", file=sys.stderr)
            for seed in range(arguments.splits):
                split = Split.of(data, setting, seed, trees)
                raw, bands = split.untransformed(), all_methods(split, seed < arguments.kernel_splits)
                examples.setdefault((name, setting), (split, bands))
                key = {"dataset": name, "setting": setting, "split": seed}
                rows += [{**key, "scale": "log", **record} for record in records(split, bands)]
                rows += [{**key, "scale": "raw", **record} for record in records(raw, point_rules(raw))]
    return pd.DataFrame(rows), examples


def main() -> int:
    arguments = parse_arguments()
    everything, examples = run(arguments)
    if arguments.records:
        everything.to_csv(arguments.records, index=False)
    plots.calibration(examples, arguments.images / "paper-calibration.png")
    plots.bands(examples, arguments.images / "paper-bands.png")
    results, untransformed = (everything[everything["scale"] == scale] for scale in ("log", "raw"))
    tables.overall(results)
    tables.point_rules(results, "Calibration error over the mean outcome, on log(1 + y)")
    tables.point_rules(untransformed, "Calibration error over the mean outcome, on y")
    tables.subgroups(results)
    tables.gaps(results)
    return exit_status(tables.targets(results))


if __name__ == "__main__":
    sys.exit(main())
