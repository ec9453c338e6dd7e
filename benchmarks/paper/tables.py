"""The real-data tables, from a record for each data set, setting, split, method and part."""

from collections.abc import Iterator
from pathlib import Path

import pandas as pd

from benchmarks.paper.report import NAMES, print_table

KEYS = ["dataset", "setting", "method", "part"]
FIGURES = {"coverage": ".3f", "width": "#.3g", "error": "z.3f"}
PUBLISHED = pd.read_csv(Path(__file__).with_name("published.csv"), comment="#", index_col=KEYS).sort_index()
COMPARED = ("sccp", "marginal", "mondrian_5", "mondrian_10", "mondrian_100", "cqr", "kernel")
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


def gaps(results: pd.DataFrame) -> None:
    """Figures more than 10% from the paper's. The paper's are from one split, so compare with our spread."""
    ours = results.melt(KEYS, list(FIGURES), "figure").groupby([*KEYS, "figure"])["value"]
    theirs = PUBLISHED.rename_axis(columns="figure").stack().rename("paper")
    table = ours.agg(["mean", "std"]).join(theirs, how="inner").reset_index()
    table["spreads"] = (table["paper"] - table["mean"]) / table["std"]
    table["far"] = (table["mean"] - table["paper"]).abs() > 0.1 * table["paper"].abs()
    table["beyond"] = table["far"] & (table["spreads"].abs() > 2)
    print_table(
        "Figures more than 10% from the paper's",
        ["Figure", "Compared", "More than 10% apart", "Of these, beyond two standard deviations of a split"],
        (
            [name, len(rows), rows["far"].sum(), rows["beyond"].sum()]
            for name, rows in table.groupby("figure")
        ),
    )
    print_table(
        "Those beyond two standard deviations",
        ["Data", "Method", "Figure", "Ours", "Deviation of a split", "Paper"],
        (
            [
                f"{row.dataset} {row.setting}, {row.part}",
                NAMES[row.method],
                row.figure,
                *(f"{value:.3f}" for value in (row.mean, row.std, row.paper)),
            ]
            for row in table[table["beyond"]].itertuples()
        ),
    )


def targets(results: pd.DataFrame) -> Iterator[tuple[str, bool]]:
    for name, setting, means, errors in _cells(results):
        ours, cell = means.loc["sccp"], f"{name} {setting}"
        covered = ours["coverage"] >= min(0.89, 0.9 - 2 * errors.loc["sccp", "coverage"])
        yield f"{cell}: coverage is at least 0.89, or within two standard errors of 0.90", covered
        if cell in ("bio A", "bike A"):
            narrower = ours["width"] < means.loc[["marginal", "mondrian_10"], "width"].min(skipna=False)
            yield f"{cell}: narrower than marginal and 10-bin Mondrian", narrower
        if cell == "bio A":
            calibrated = abs(ours["error"]) <= abs(means.loc["marginal", "error"]) / 5
            yield f"{cell}: calibration error is at most a fifth of the raw model's", calibrated
