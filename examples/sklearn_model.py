"""From a scikit-learn model to intervals: in this process, from the service, and from its table.

Start `sccp serve`, then run this file. It creates or replaces a calibrator named `friedman` on the server
in SCCP_URL, with the admin key in SCCP_KEY if there is one.
"""

import os

import numpy as np
import sccp
from sklearn.datasets import make_friedman1
from sklearn.linear_model import Ridge
from sklearn.model_selection import train_test_split


def main(client: sccp.Client) -> None:
    features, outcomes = make_friedman1(n_samples=6000, noise=1.0, random_state=0)
    known, new, known_outcomes, new_outcomes = train_test_split(features, outcomes, random_state=0)

    # A quarter of the rows is held out to calibrate: a model's errors on its own rows are too small.
    model = sccp.CalibratedRegressor(Ridge(), random_state=0, alpha=0.1).fit(known, known_outcomes)
    lower, upper = model.predict_interval(new).T
    covered = (lower <= new_outcomes) & (new_outcomes <= upper)
    print(f"The first new row gets the interval {lower[0]:.2f} to {upper[0]:.2f}.")
    print(f"90% intervals cover {covered.mean():.1%} of {len(new)} new outcomes.")

    # The service holds pairs and no model, so it is asked with the model's own predictions.
    model.publish(client, "friedman")
    predictions = model.estimator_.predict(new)
    served = client.predict("friedman", predictions)
    print("The service gives the same:", np.array_equal([served.lower, served.upper], [lower, upper]))

    with client.follow("friedman") as table:
        found = table.predict(predictions)
    print("So does its table, with no request:", np.array_equal([found.lower, found.upper], [lower, upper]))


if __name__ == "__main__":
    url = os.environ.get("SCCP_URL", "http://127.0.0.1:8000")
    with sccp.Client(url, key=os.environ.get("SCCP_KEY")) as connected:
        main(connected)
