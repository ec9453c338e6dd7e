"""The real-data tables, from a record for each data set, setting, split, method and part."""

from collections.abc import Iterator
from pathlib import Path

import pandas as pd

from benchmarks.paper.report import NAMES, print_table

KEYS = ["dataset", "setting", "method", "part"]
FIGURES = {"coverage": ".3f", "width": "#.3g", "error": "z.3f"}
PUBLISHED = pd.read_csv(Path(__file__).with_name("published.csv"), comment="#", index_col=KEYS).sort_index()
COMPARED = ("sccp", "marginal", "mondrian_5", "mondrian_10", "mondrian_100", "cqr_features", "kernel")
OVERALL = ("sccp", "marginal", "mapie", "mondrian_10", "crepes", "mondrian_matched", "cqr", "kernel")
PARTS = ("A=0", "A=1")


def _cells(results: pd.DataFrame) -> Iterator[tuple[str, str, pd.DataFrame, pd.DataFrame]]:
    """Each data set and setting, with each method's means and standard errors over all test rows."""
    for (name, setting), rows in results[results["part"] == "all"].groupby(KEYS[:2], sort=False):
        methods = rows.groupby("method")
        yield name, setting, methods.mean(numeric_only=True), methods.sem(numeric_only=True)


def overall(results: pd.DataFrame) -> None:
    print_table(
        "SC-CP over all test rows",
        ["Data", "Pairs", "Segments", "Coverage", "Width", "Error", "Raw model's error"],
        (
            [
                f"{name} {setting}",
                *(f"{means.loc['sccp', count]:,.0f}" for count in ("pairs", "segments")),
                *(
                    f"{means.loc[method, figure]:z.4f} ± {errors.loc[method, figure]:.4f}"
                    for method, figure in (*(("sccp", figure) for figure in FIGURES), ("marginal", "error"))
                ),
            ]
            for name, setting, means, errors in _cells(results)
        ),
    )
    methods = [method for method in OVERALL if method in set(results["method"])]
    print_table(
        "Mean width / interval score",
        ["Data", *(NAMES[method] for method in methods)],
        (
            [f"{name} {setting}", *("{width:#.3g} / {score:#.3g}".format(**means.loc[m]) for m in methods)]
            for name, setting, means, _ in _cells(results)
        ),
    )


def point_rules(results: pd.DataFrame, title: str) -> None:
    methods = ("marginal", "sccp", "sccp_midpoint")
    print_table(
        title,
        ["Data", "Raw model", "`imputed`", "`midpoint`", "Standard error", "Coverage", "Width / marginal's"],
        (
            [
                f"{name} {setting}",
                *(f"{means.loc[method, 'error'] / means.loc[method, 'outcome']:+z.2%}" for method in methods),
                f"{errors.loc['sccp', 'error'] / means.loc['sccp', 'outcome']:.2%}",
                f"{means.loc['sccp', 'coverage']:.3f}",
                f"{means.loc['sccp', 'width'] / means.loc['marginal', 'width']:.2f}",
            ]
            for name, setting, means, errors in _cells(results)
        ),
    )


def subgroups(results: pd.DataFrame) -> None:
    """Our figures for A = 0 and A = 1, each beside the paper's; RAND stands beside MEPS."""
    means = results.groupby(KEYS).mean(numeric_only=True)
    methods = [method for method in COMPARED if method in set(results["method"])]
    for name in results["dataset"].unique():
        source, label = ("meps", "MEPS") if name == "rand" else (name, "Paper")
        rows = [
            [setting, NAMES[method]]
            + [
                " / ".join(format(table.loc[(key, setting, method, part), figure], spec) for part in PARTS)
                for figure, spec in FIGURES.items()
                for table, key in ((means, name), (PUBLISHED, source))
            ]
            for setting in "AB"
            for method in methods
        ]
        print_table(name, ["Setting", "Method", "Coverage", label, "Width", label, "Error", label], rows)


def targets(results: pd.DataFrame) -> Iterator[tuple[str, bool]]:
    for name, setting, means, errors in _cells(results):
        ours, cell = means.loc["sccp"], f"{name} {setting}"
        covered = ours["coverage"] >= min(0.89, 0.9 - 2 * errors.loc["sccp", "coverage"])
        yield f"{cell}: coverage {ours['coverage']:.4f} is at least 0.89, or 0.90 less two errors", covered
        if cell in ("bio A", "bike A"):
            for rival in ("marginal", "mondrian_10"):
                width, limit = ours["width"], means.loc[rival, "width"]
                yield f"{cell}: width {width:.3f} is below the {limit:.3f} of {NAMES[rival]}", width < limit
        if cell == "bio A":
            error, raw = means.loc[["sccp", "marginal"], "error"].abs()
            yield f"{cell}: error {error:.4f} is at most a fifth of the model's {raw:.4f}", error <= raw / 5
