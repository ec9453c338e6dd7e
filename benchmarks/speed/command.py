"""The command line, run as a user runs it, against a real server."""

import subprocess
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa
from pyarrow import csv

from benchmarks.speed.load import KEY, body_file, pairs_body, post, service
from benchmarks.speed.measure import Row, interleave, timed
from benchmarks.speed.shapes import ordinary
from tests.harness.server import ROOT, SCCP, clean_environment

_ROWS = 1_000_000
_PAIRS = 100_000


def predict_file() -> Iterator[Row]:
    """The command's time includes the start of Python and its imports. The baseline's does not."""
    with service() as server, tempfile.TemporaryDirectory() as folder:
        with body_file(pairs_body(_PAIRS)) as body:
            post(f"{server.url}/v1/calibrators/model/calibrate", body)
        source = Path(folder, "orders.csv")
        target = Path(folder, "intervals.csv")
        csv.write_csv(
            pa.table({"order": np.arange(_ROWS), "prediction": ordinary(_ROWS).predictions}), source
        )

        def command() -> None:
            subprocess.run(
                [*SCCP, "predict", "model", str(source), "--output", str(target), "--url", server.url],
                env=clean_environment(PYTHONPATH=str(ROOT), SCCP_KEY=KEY),
                check=True,
                capture_output=True,
                timeout=300,
            )

        command()
        result = csv.read_csv(target)
        if result.num_rows != _ROWS:
            raise RuntimeError(f"sccp predict wrote {result.num_rows:,} rows")

        def with_pyarrow() -> None:
            csv.read_csv(source)
            csv.write_csv(result, Path(folder, "copy.csv"))

        samples = interleave(5, timed(command), timed(with_pyarrow), warm_up=False)
    against = "pyarrow reading it and writing the result"
    yield Row("`sccp predict` on a CSV of 1,000,000 rows", against, "ms", *samples, most=5)
