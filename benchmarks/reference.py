"""Check a real server against reference answers: `python -m benchmarks.reference DATA`.

DATA holds `pairs/NAME.csv` (columns `prediction_a` and `outcome`) and `expected.csv`, whose rows give a
data set, a prediction, and the answers to 9 decimals with default settings.
"""

import argparse
import csv
import tempfile
from itertools import groupby
from pathlib import Path

from tests.harness.remote import Remote
from tests.harness.server import Server

TOLERANCE = 1e-8


def read_pairs(path: Path) -> tuple[list[float], list[float]]:
    """A file's `prediction_a` and `outcome`."""
    rows = _rows(path)
    return [float(row["prediction_a"]) for row in rows], [float(row["outcome"]) for row in rows]


def _rows(path: Path) -> list[dict[str, str]]:
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


def _errors(remote: Remote, pairs: Path, expected: list[dict[str, str]]) -> list[float]:
    """Each expected row's largest difference from the server's answer."""
    at = [float(row["prediction"]) for row in expected]
    bin_size = remote.calibrate(*read_pairs(pairs))["bin_size"]
    results = remote.results(at)
    remote.patch(settings={"point_rule": "midpoint"}).raise_for_status()
    errors = []
    for row, result, midpoint in zip(expected, results, remote.results(at), strict=True):
        found = {"min_bin_size": bin_size, "point": result["point"], "point_midpoint": midpoint["point"]}
        found |= {
            f"{part}_{end}": result[part][end] for part in ("venn_abers", "interval") for end in result[part]
        }
        errors.append(max(abs(value - float(row[column])) for column, value in found.items()))
    return errors


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    data, errors = parser.parse_args().data, []
    with tempfile.TemporaryDirectory() as folder, Server(f"sqlite:///{folder}/a.db") as server:
        for name, rows in groupby(_rows(data / "expected.csv"), key=lambda row: row["data"]):
            errors += (
                found := _errors(Remote(server.client(), name), data / "pairs" / f"{name}.csv", list(rows))
            )
            print(f"{name:10} {len(found)} rows, largest difference {max(found):.1e}")
    matched = sum(error <= TOLERANCE for error in errors)
    print(f"{matched} of {len(errors)} rows match to {TOLERANCE:g}")
    return int(not errors or matched < len(errors))


if __name__ == "__main__":
    raise SystemExit(main())
