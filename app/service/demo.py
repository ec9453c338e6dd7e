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
from .entries import Observations
from .serving.live_table import LiveTable
from .transactions.append import append
from .transactions.calibrate import Submission, calibrate
from .transactions.publish import Published
from .transactions.refit import refit

_CALIBRATION_PAIRS = 3000
_STREAM_BATCH = 500


def add_demos(database: Database, limits: Limits) -> None:
    """Add `demo`, and `demo-by-health` with groups, unless there is a `demo` already."""
    with database.read() as connection:
        if heads.find(connection, "demo"):
            return
    with resources.files(__package__).joinpath("demo_pairs.csv").open(encoding="utf-8") as file:
        predictions, outcomes, groups = zip(*list(csv.reader(file))[1:], strict=True)
    x = [*map(float, predictions)]
    y = [*map(float, outcomes)]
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
    first = Submission(pairs[:_CALIBRATION_PAIRS], settings)
    latest = calibrate(database, limits, name, first, only_new=True)
    for start in range(_CALIBRATION_PAIRS, len(pairs), _STREAM_BATCH):
        batch = pairs[start : start + _STREAM_BATCH]
        rows = batch.rows()
        answered = LiveTable(name, latest.version, latest.table).answered(rows)
        append(database, limits, name, [Observations(rows, batch.outcomes.tolist(), None, answered)])
        if isinstance(result := refit(database, name, latest.fit), Published):
            latest = result
