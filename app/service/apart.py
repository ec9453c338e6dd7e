"""The service as a worker process sees it: blocking calls, on connections of its own."""

import time
from dataclasses import dataclass, field, replace
from functools import cache

from ..core.evaluation import Evaluation, EvaluationOptions, evaluate_pairs
from ..limits import Limits
from ..store.database import Database
from . import bulk, checks
from .entries import Observations, Outcomes, Receipt
from .transactions import edit, queries
from .transactions.calibrate import Submission, calibrate
from .transactions.publish import Published

_EVALUATION_THREADS = 2


@dataclass(frozen=True)
class Calibrated:
    """A calibration that is stored, for `Service.serve_calibrated`."""

    published: Published
    seconds: float


@dataclass(frozen=True)
class ServiceApart:
    """Small enough to be sent to another process."""

    url: str = field(repr=False)
    limits: Limits

    def calibrate(self, name: str, submission: Submission) -> Calibrated:
        """Fit and store. The fit stays behind: only its table goes back to the server."""
        began = time.perf_counter()
        published = calibrate(_database(self.url), self.limits, name, submission)
        return Calibrated(replace(published, fit=None), time.perf_counter() - began)

    def describe(self, name: str) -> queries.Description:
        """The calibrator as stored."""
        return queries.describe(_database(self.url), name)

    def append(self, name: str, entry: Observations | Outcomes) -> Receipt:
        """Store any number of rows, all or none. Then call `Service.follow_pairs`."""
        return bulk.append_all(_database(self.url), self.limits, name, entry)

    def correct(self, name: str, entry: Outcomes) -> edit.Corrected:
        """Replace any number of outcomes, all or none. Then call `Service.follow_corrections`."""
        checks.check_magnitudes(self.limits, {"outcomes": entry.outcomes})
        return edit.correct(_database(self.url), name, entry)

    def evaluate(self, name: str, options: EvaluationOptions) -> Evaluation:
        """Compare methods on the stored pairs."""
        stored = queries.content(_database(self.url), name, None)
        return evaluate_pairs(stored.pairs, stored.settings, options, _EVALUATION_THREADS)


@cache
def _database(url: str) -> Database:
    return Database(url)
