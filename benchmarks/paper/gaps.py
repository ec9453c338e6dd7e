"""Trace each figure that is more than 10% from the paper's to its cause."""

import numpy as np
import pandas as pd

from benchmarks.paper.report import NAMES, print_table
from benchmarks.paper.tables import FIGURES, KEYS, PUBLISHED

CAUSES = ("Within 10%", "The split", "The authors' code", "Noise", "Other")


def compare(results: pd.DataFrame, theirs: pd.DataFrame) -> pd.DataFrame:
    """A row for each of the paper's figures, with the first of `CAUSES` that accounts for it.

    The split: we are within 10% on the paper's own split. The authors' code: their way of running the method
    is, on that split. Noise: the paper's figure is within two standard deviations of our splits.
    """
    ours, same_split, authors = (
        records.melt(KEYS, list(FIGURES), "figure").groupby([*KEYS, "figure"])["value"]
        for records in (results, results[results["split"] == 0], theirs)
    )
    table = ours.agg(["mean", "std"]).assign(same_split=same_split.first(), authors=authors.first())
    table = table.join(PUBLISHED.rename_axis(columns="figure").stack().rename("paper"), how="inner")
    misses = table[["mean", "same_split", "authors"]].sub(table["paper"], axis=0).abs()
    close = [misses[column] <= 0.1 * table["paper"].abs() for column in misses]
    table["cause"] = np.select([*close, misses["mean"] <= 2 * table["std"]], CAUSES[:-1], CAUSES[-1])
    return table.reset_index()


def report(results: pd.DataFrame, theirs: pd.DataFrame) -> None:
    table = compare(results, theirs)
    widths = table[table["figure"] == "width"]
    ratios = widths[["same_split", "authors"]].div(widths["paper"], axis=0)
    print_table(
        "On the paper's split: the largest distance from one of the paper's 20 widths",
        ["Method", "Ours", "The authors' code"],
        (
            [NAMES[method], *("" if np.isnan(gap) else f"{gap:.1%}" for gap in row)]
            for method, row in (ratios - 1).abs().groupby(widths["method"]).max().iterrows()
        ),
    )
    print_table(
        "The paper's figures, by the cause of their distance from our mean",
        ["Figure", *CAUSES],
        (
            [figure, *((table["cause"][table["figure"] == figure] == cause).sum() for cause in CAUSES)]
            for figure in FIGURES
        ),
    )
    print_table(
        "Gaps that neither the split nor the authors' code closes",
        ["Data", "Method", "Figure", "Our mean", "Deviation", "Paper's split", "Paper", "Cause"],
        (
            [
                f"{row.dataset} {row.setting}, {row.part}",
                NAMES[row.method],
                row.figure,
                *(f"{value:.4f}" for value in (row.mean, row.std, row.same_split, row.paper)),
                row.cause,
            ]
            for row in table[table["cause"].isin(CAUSES[-2:])].itertuples()
        ),
    )
