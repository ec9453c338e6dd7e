"""The paper's five public data sets, and the RAND Health Insurance Experiment in place of MEPS."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from statsmodels.datasets import randhie


@dataclass(frozen=True)
class Dataset:
    """Features (n, d), untransformed outcomes (n,), and the paper's attribute A as 0 or 1 (n,)."""

    features: NDArray[np.float64]
    outcomes: NDArray[np.float64]
    attribute: NDArray[np.intp]


def _dataset(features: pd.DataFrame, outcomes: pd.Series, attribute: pd.Series) -> Dataset:
    return Dataset(
        pd.get_dummies(features).to_numpy(dtype=np.float64),
        outcomes.to_numpy(dtype=np.float64),
        attribute.to_numpy(dtype=np.intp),
    )


def _split_on_last_feature(table: pd.DataFrame, outcome: str) -> Dataset:
    features = table.drop(columns=outcome)
    last = features.iloc[:, -1]
    return _dataset(features, table[outcome], last >= last.median())


def bio(folder: Path) -> Dataset:
    """Deviation of a protein structure. A = 1 where the last feature is at least its median."""
    return _split_on_last_feature(pd.read_csv(folder / "CASP.csv"), "RMSD")


def concrete(folder: Path) -> Dataset:
    """Compressive strength. A = 1 where the age is at least its median of 28 days."""
    table = pd.read_csv(folder / "Concrete_Data.csv")
    return _split_on_last_feature(table, table.columns[-1])


def bike(folder: Path) -> Dataset:
    """Rentals in an hour. A = 1 on working days."""
    table = pd.read_csv(folder / "bike_train.csv", parse_dates=["datetime"])
    when = table["datetime"].dt
    features = (
        table.drop(columns=["datetime", "casual", "registered", "count"])
        .astype({"season": "category", "weather": "category"})
        .assign(hour=when.hour, weekday=when.dayofweek, month=when.month, year=when.year)
    )
    return _dataset(features, table["count"], table["workingday"])


def community(folder: Path) -> Dataset:
    """Violent crimes a head. A = 1 where the white share of the population is above its median.

    The paper names its attribute `race_binary` without defining it.
    """
    names = pd.read_csv(folder / "communities_attributes.csv")["attributes"].str.strip()
    table = pd.read_csv(folder / "communities.data", names=list(names), na_values="?")
    outcome = "ViolentCrimesPerPop"
    features = table.drop(columns=["state", "county", "community", "communityname", "fold", outcome])
    features = features.loc[:, features.isna().mean() < 0.5]
    white = table["racePctWhite"]
    return _dataset(features, table[outcome], white > white.median())


def star(folder: Path) -> Dataset:
    """A pupil's reading and maths scores, summed over four years; complete rows only. A = 1 for boys."""
    table = pd.read_csv(folder / "STAR.csv", index_col=0).dropna()
    scores = table.filter(regex="^(read|math)")
    return _dataset(table.drop(columns=scores.columns), scores.sum(axis=1), table["gender"] == "male")


def rand(folder: Path) -> Dataset:
    """Doctor visits in a year, from statsmodels. A = 1 where self-rated health is excellent."""
    table = randhie.load_pandas().data
    excellent = table[["hlthg", "hlthf", "hlthp"]].sum(axis=1) == 0
    return _dataset(table.drop(columns="mdvis"), table["mdvis"], excellent)


LOADERS: dict[str, Callable[[Path], Dataset]] = {
    loader.__name__: loader for loader in (bio, bike, star, community, concrete, rand)
}
FILES = (
    "CASP.csv",
    "Concrete_Data.csv",
    "STAR.csv",
    "bike_train.csv",
    "communities.data",
    "communities_attributes.csv",
)
