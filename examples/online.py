"""Predict, report outcomes late, watch the monitor, meet drift and recalibrate.

    python examples/online.py http://127.0.0.1:8000

It replaces the calibrator `online-example`. If the server has keys, put an admin key in SCCP_KEY.
"""

import os
import random
import sys
from typing import Any

import httpx

ORDERS_A_DAY = 200
world = random.Random(0)


def orders(count: int, delay: float) -> tuple[list[float], list[float]]:
    """A model's predicted delivery minutes, and the real ones."""
    predictions = [world.uniform(10, 60) for _ in range(count)]
    return predictions, [max(0, world.gauss(minutes + delay, minutes / 8)) for minutes in predictions]


def post(client: httpx.Client, route: str, **body: Any) -> Any:
    response = client.post(route, json=body)
    if response.is_error:
        sys.exit(response.json()["detail"])
    return response.json()


def live_a_day(client: httpx.Client, day: int, delay: float) -> bool:
    """Serve a day's orders and report their outcomes in the evening. Is the drift alarm up?"""
    predictions, outcomes = orders(ORDERS_A_DAY, delay)
    ids = [f"day-{day}-order-{number}" for number in range(ORDERS_A_DAY)]
    post(client, "predict", predictions=predictions, ids=ids)
    post(client, "outcomes?wait=true", ids=ids, outcomes=outcomes)
    report = client.get("monitor").raise_for_status().json()
    alarm = bool(report["drift"]["alarm"])
    print(f"day {day}: coverage so far {report['coverage']:.1%}, bias {report['bias']:+.1f}, drift {alarm}")
    return alarm


def main(url: str) -> None:
    key = {"Authorization": f"Bearer {os.environ['SCCP_KEY']}"} if os.environ.get("SCCP_KEY") else {}
    with httpx.Client(base_url=f"{url}/v1/calibrators/online-example/", headers=key, timeout=60) as client:
        predictions, outcomes = orders(2000, delay=0)
        post(client, "calibrate", predictions=predictions, outcomes=outcomes, settings={"outcome_min": 0})
        for day in range(1, 8):
            if live_a_day(client, day, delay=0 if day < 4 else 10):  # roadworks begin on day 4
                stored = client.get("export").raise_for_status().json()
                latest = {column: stored[column][-ORDERS_A_DAY:] for column in ("predictions", "outcomes")}
                post(client, "calibrate", **latest, settings=stored["settings"])
                print(f"recalibrated on the latest {ORDERS_A_DAY} pairs")


if __name__ == "__main__":
    main(sys.argv[1] if len(sys.argv) > 1 else "http://127.0.0.1:8000")
