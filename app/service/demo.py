"""Demo calibrators: held-out predictions of doctor visits in the RAND Health Insurance Experiment."""

import csv
from contextlib import suppress
from importlib import resources

from ..core.pairs import Pairs
from ..core.settings import Settings
from ..errors import ConflictError
from ..limits import Limits
from ..store import heads
from ..store.database import Database
from . import ledger, replace, revise
from .entries import Observations, Rows
from .publish import Published
from .served import Served

_CALIBRATION_PAIRS = 3000
_STREAM_BATCH = 500


def add_demos(database: Database, limits: Limits) -> None:
    """Add `demo`, and `demo-by-health` with groups, unless there is a `demo` already."""
    with database.read() as connection:
        if heads.find(connection, "demo"):
            return
    with resources.files(__package__).joinpath("demo_pairs.csv").open(encoding="utf-8") as file:
        predictions, outcomes, groups = zip(*list(csv.reader(file))[1:], strict=True)
    x, y = [*map(float, predictions)], [*map(float, outcomes)]
    # The one with groups is the dashboard's showcase. It lacks `outcome_min`, to earn a real warning.
    showcase = Settings(interval_type="equal_tailed")
    for name, labels, settings in (
        ("demo-by-health", groups, showcase),
        ("demo", None, Settings(outcome_min=0)),
    ):
        with suppress(ConflictError):  # another replica was first
            _add(database, limits, name, Pairs.of(x, y, labels), settings)


def _add(database: Database, limits: Limits, name: str, pairs: Pairs, settings: Settings) -> None:
    """Calibrate on the first pairs and stream the rest, so that the monitor has something to show."""
    first = replace.Submission(pairs[:_CALIBRATION_PAIRS], settings)
    latest = replace.calibrate(database, limits, name, first, only_new=True)
    for start in range(_CALIBRATION_PAIRS, len(pairs), _STREAM_BATCH):
        batch, served = pairs[start : start + _STREAM_BATCH], Served(name, latest.version, latest.table)
        x, groups = batch.predictions.tolist(), batch.group_labels()
        rows = Rows(x, groups, None, None, served.scored_rows(served.table.locate(x, groups, None), x))
        ledger.write(database, limits, name, [Observations(rows, batch.outcomes.tolist())])
        if isinstance(result := revise.refit(database, name, latest.fit), Published):
            latest = result
