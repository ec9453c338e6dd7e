"""Make the made-up delivery files of the README and the tutorial, from a seed.

    python examples/make_deliveries.py examples

The model is too hopeful about long trips, its errors grow with the trip and lean to the late side, and
bikes are more punctual than vans.
"""

import argparse
import random
from pathlib import Path

SEED = 0
N_PAST = 1_000
N_TODAY = 200
FIRST_ORDER = 10_001
NOISE_BY_VEHICLE = {"bike": 0.10, "van": 0.20}  # the standard deviation of the minutes' logarithm


def make_order(world: random.Random, number: int) -> dict[str, object]:
    vehicle = world.choice(list(NOISE_BY_VEHICLE))
    predicted = world.uniform(10, 60)
    usual = predicted + predicted**2 / 300
    minutes = usual * world.lognormvariate(0, NOISE_BY_VEHICLE[vehicle])
    return {
        "order": number,
        "vehicle": vehicle,
        "prediction": round(predicted, 1),
        "outcome": round(minutes, 1),
    }


def write(path: Path, orders: list[dict[str, object]], columns: list[str]) -> None:
    rows = [columns, *([str(order[column]) for column in columns] for order in orders)]
    path.write_text("".join(",".join(row) + "\n" for row in rows), newline="\n")


def main() -> None:
    parser = argparse.ArgumentParser(description="Write deliveries.csv, today.csv and tonight.csv.")
    parser.add_argument("folder", type=Path, help="where they go")
    folder = parser.parse_args().folder

    world = random.Random(SEED)
    orders = [make_order(world, FIRST_ORDER + index) for index in range(N_PAST + N_TODAY)]
    write(folder / "deliveries.csv", orders[:N_PAST], ["order", "vehicle", "prediction", "outcome"])
    write(folder / "today.csv", orders[N_PAST:], ["order", "vehicle", "prediction"])
    write(folder / "tonight.csv", orders[N_PAST:], ["order", "outcome"])


if __name__ == "__main__":
    main()
