"""Make the pairs behind `sccp serve --demo`: held-out predictions of doctor visits in a year.

The data are the RAND Health Insurance Experiment's (public domain), as statsmodels ships them.

    python examples/make_demo_pairs.py app/service/demo_pairs.csv
"""

import argparse
from pathlib import Path

import pandas as pd
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.model_selection import train_test_split
from statsmodels.datasets import randhie

N_PAIRS = 5_000
SEED = 0
HEALTH_COLUMNS = {"hlthg": "good", "hlthf": "fair", "hlthp": "poor"}


def make_pairs() -> pd.DataFrame:
    """Train on most rows and predict the others: pairs must be new to the model that they calibrate."""
    people = randhie.load_pandas().data
    train, held_out = train_test_split(people, test_size=N_PAIRS, random_state=SEED)
    model = HistGradientBoostingRegressor(loss="poisson", random_state=SEED)
    model.fit(train.drop(columns="mdvis"), train["mdvis"])
    health = held_out[list(HEALTH_COLUMNS)].rename(columns=HEALTH_COLUMNS).astype(int)
    return pd.DataFrame(
        {
            "prediction": model.predict(held_out.drop(columns="mdvis")).round(3),
            "outcome": held_out["mdvis"].to_numpy(dtype=int),
            "group": pd.from_dummies(health, default_category="excellent").iloc[:, 0].to_numpy(),
        }
    )


def main() -> None:
    parser = argparse.ArgumentParser(description="Write the demo's pairs as CSV.")
    parser.add_argument("output", type=Path, help="the file to write")
    make_pairs().to_csv(parser.parse_args().output, index=False, lineterminator="\n")


if __name__ == "__main__":
    main()
