"""From a scikit-learn model to served intervals, and to the same intervals inside this process.

Start `sccp serve`, then run this file. It creates or replaces a calibrator named `friedman` on the server
in SCCP_URL, with the admin key in SCCP_KEY if there is one.
"""

import os

import httpx
import numpy as np
from sklearn.datasets import make_friedman1
from sklearn.linear_model import Ridge

from app.core import Settings, fit, load_table

PATH = "/v1/calibrators/friedman"


def call(client: httpx.Client, method: str, route: str, body: dict | None = None) -> dict:
    response = client.request(method, f"{PATH}/{route}", json=body)
    if response.is_error:
        raise SystemExit(response.text)
    return response.json()


def main(client: httpx.Client) -> None:
    features, outcomes = make_friedman1(n_samples=6000, noise=1.0, random_state=0)
    train, held_out, new = np.split(np.arange(6000), 3)
    model = Ridge().fit(features[train], outcomes[train])

    # Calibrate on rows that the model has not seen: its errors on the others are too small.
    x, y = model.predict(features[held_out]), outcomes[held_out]
    pairs = {"predictions": x.tolist(), "outcomes": y.tolist(), "settings": {"alpha": 0.1}}
    call(client, "POST", "calibrate", pairs)

    predictions = model.predict(features[new])
    results = call(client, "POST", "predict", {"predictions": predictions.tolist()})["results"]
    served = np.array([[result["interval"][end] for result in results] for end in ("lower", "upper")])
    covered = (served[0] <= outcomes[new]) & (outcomes[new] <= served[1])
    print(f"The prediction {predictions[0]:.2f} gets the interval {served[0, 0]:.2f} to {served[1, 0]:.2f}.")
    print(f"90% intervals cover {covered.mean():.1%} of {len(new)} new outcomes.")

    # Download the table once, and no prediction needs a request.
    found = load_table(call(client, "GET", "table")).predict(predictions)
    print("The downloaded table gives the same:", np.array_equal([found.lower, found.upper], served))

    found = fit(x, y, settings=Settings(alpha=0.1)).predict(predictions)
    print("A fit with no server gives the same:", np.array_equal([found.lower, found.upper], served))


if __name__ == "__main__":
    url, key = os.environ.get("SCCP_URL", "http://127.0.0.1:8000"), os.environ.get("SCCP_KEY")
    headers = {"Authorization": f"Bearer {key}"} if key else {}
    with httpx.Client(base_url=url, headers=headers, timeout=60) as connection:
        main(connection)
