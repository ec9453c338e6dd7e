"""Thirty nights of a delivery service: a file of outcomes each night, a typo, and a customer who leaves.

    python examples/nightly.py http://127.0.0.1:8000

It replaces the calibrator `nightly-example`. If the server has keys, put an admin key in SCCP_KEY.
"""

import os
import random
import re
import sys
from datetime import UTC, date, datetime, timedelta
from typing import Any

import httpx

NIGHTS = 30
ORDERS_A_DAY = 100
CUSTOMERS = ["acme", "bolt", "cobalt"]
TYPO_NIGHT = 12
LEAVING_NIGHT = 20
world = random.Random(0)


def checked(response: httpx.Response) -> Any:
    if response.is_error:
        sys.exit(response.json()["detail"])
    return response.json()


def serve_a_day(client: httpx.Client, night: int, day: date, customers: list[str]) -> dict[int, float]:
    """Predict the minutes of a day's orders, and return what they really took, by order number."""
    orders = [night * 1000 + number for number in range(ORDERS_A_DAY)]
    predictions = [world.uniform(10, 60) for _ in orders]
    body = {
        "ids": orders,
        "predictions": predictions,
        "groups": world.choices(customers, k=ORDERS_A_DAY),
        "timestamps": [f"{day}T12:00:00Z"] * ORDERS_A_DAY,
    }
    checked(client.post("predict", json=body))
    minutes = [round(max(0, world.gauss(predicted + 2, predicted / 8)), 1) for predicted in predictions]
    return dict(zip(orders, minutes, strict=True))


def send_file(client: httpx.Client, route: str, minutes: dict[int, float]) -> Any:
    """Send a CSV file as a warehouse would write it."""
    text = "order,minutes\n" + "".join(f"{order},{value}\n" for order, value in minutes.items())
    columns = {"id_column": "order", "outcome_column": "minutes"}
    return checked(client.post(f"{route}/file?wait=true", files={"file": text}, data=columns))


def suspect_orders(client: httpx.Client) -> list[int]:
    """The orders that the warning `extreme_outcomes` names."""
    newest = checked(client.get("versions"))["versions"][0]
    details = [warning["detail"] for warning in newest["warnings"] if warning["code"] == "extreme_outcomes"]
    return [int(order) for detail in details for order in re.findall(r"id '(\d+)'", detail)]


def point_at(client: httpx.Client, prediction: float, customer: str) -> float:
    reply = checked(client.post("predict", json={"predictions": [prediction], "groups": [customer]}))
    return float(reply["results"][0]["point"])


def mend(client: httpx.Client, order: int, minutes: float) -> None:
    (pair,) = checked(client.get("pairs", params={"id": order}))["pairs"]
    before = point_at(client, pair["prediction"], pair["group"])
    send_file(client, "corrections", {order: minutes})
    after = point_at(client, pair["prediction"], pair["group"])
    print(
        f"corrected order {order} from {pair['outcome']:g} to {minutes:g}: point {before:.0f} -> {after:.0f}"
    )


def main(url: str) -> None:
    key = {"Authorization": f"Bearer {os.environ['SCCP_KEY']}"} if os.environ.get("SCCP_KEY") else {}
    first_day = datetime.now(UTC).date() - timedelta(days=NIGHTS)
    customers = list(CUSTOMERS)
    with httpx.Client(base_url=f"{url}/v1/calibrators/nightly-example/", headers=key, timeout=60) as client:
        settings = {"outcome_min": 0, "window_days": 21}
        checked(client.post("calibrate", json={"predictions": [], "outcomes": [], "settings": settings}))
        for night in range(1, NIGHTS + 1):
            minutes = serve_a_day(client, night, first_day + timedelta(days=night - 1), customers)
            written = dict(minutes)
            if night == TYPO_NIGHT:
                written[min(written)] *= 100  # the typo
            send_file(client, "outcomes", written)
            for order in suspect_orders(client):
                mend(client, order, minutes[order])
            if night == LEAVING_NIGHT:
                leaving = customers.pop()
                erased = checked(client.post("erase", json={"groups": [leaving]}))["erased"]
                left = checked(client.get("pairs", params={"group": leaving}))["pairs"]
                print(f"erased {erased} pairs of {leaving}, and {len(left)} are left")
        report = checked(client.get("monitor"))
    for day in report["by_day"][-3:]:
        print(f"{day['date']}: {day['coverage']:.0%} of {day['n_scored']} covered")
    print(f"{len(report['by_day'])} days: {report['coverage']:.1%} covered")


if __name__ == "__main__":
    main(sys.argv[1] if len(sys.argv) > 1 else "http://127.0.0.1:8000")
