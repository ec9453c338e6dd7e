"""Clients that write until something breaks, and then check what became of each request."""

import itertools
from collections import Counter

import httpx
import numpy as np

from tests.harness.remote import fresh_results, noisy_pairs, ok, refused
from tests.harness.server import eventually
from tests.ops.support import AT

ROWS = 25


def acknowledged(send):
    """False if the server died or had no database. Any other failure is the test's."""
    try:
        response = send()
    except httpx.TransportError:
        return False
    if response.status_code == 503:
        refused(response, 503, "database_unavailable")
        return False
    return bool(ok(response))


def batch(number):
    """Pairs whose outcomes tell which request they came in, and ids for them."""
    x = np.random.default_rng(number).uniform(0, 10, ROWS)
    return x, number + np.arange(ROWS) / 100, [f"{number}-{row}" for row in range(ROWS)]


class Stream:
    """Observations and late outcomes for one calibrator. Nothing is sent again until `check`."""

    def __init__(self, remote):
        self.remote, self._numbers = remote, itertools.count()
        self.stored, self.in_doubt = set(), set()
        self._awaiting, self._maybe_awaiting = set(), set()
        remote.calibrate([], [])

    def observe(self):
        x, y, ids = batch(number := next(self._numbers))
        sent = acknowledged(lambda: self.remote.post("observations", predictions=x, outcomes=y, ids=ids))
        (self.stored if sent else self.in_doubt).add(number)

    def predict_then_join(self):
        x, y, ids = batch(number := next(self._numbers))
        if not acknowledged(lambda: self.remote.post("predict", predictions=x, ids=ids)):
            self._maybe_awaiting.add(number)
        elif number % 3 and acknowledged(lambda: self.remote.post("outcomes", ids=ids, outcomes=y)):
            self.stored.add(number)
        else:
            self._awaiting.add(number)

    def check(self):
        x, y = self._check_pairs()
        # No write has come since the fault, so the table has to catch up by itself.
        eventually(lambda: self.remote.results(AT) == fresh_results(AT, x, y))
        assert self.remote.monitor()["n_scored"] == len(x)
        present = {int(outcome) for outcome in y}
        for number in sorted(self.in_doubt)[:20]:
            x, y, ids = batch(number)
            assert self.remote.observe(x, y, False, ids=ids)["duplicates"] == ROWS * (number in present)
            self.stored.add(number)
        self.in_doubt -= self.stored
        self._check_predictions(present)

    def _check_pairs(self):
        stored = self.remote.export()
        x, y = np.array(stored["predictions"]), np.array(stored["outcomes"])
        rows = Counter(y.astype(int).tolist())
        assert self.stored <= set(rows) <= self.stored | self.in_doubt | self._awaiting
        sent = [batch(number) for number in rows]
        assert x.tolist() == [value for part in sent for value in part[0]]
        assert y.tolist() == [value for part in sent for value in part[1]]
        return x, y

    def _check_predictions(self, present):
        for number in self._awaiting | set(sorted(self._maybe_awaiting)[:20]):
            _, y, ids = batch(number)
            receipt = self.remote.outcomes(ids, y, wait=False)
            if number in self._maybe_awaiting and receipt["unknown_ids"] == ids:
                continue
            assert receipt["duplicates" if number in present else "accepted"] == ROWS
            self.stored.add(number)
        self._awaiting, self._maybe_awaiting = set(), set()


class Recalibration:
    """One calibrate after another, each with its own pairs and alpha, in several stored chunks."""

    def __init__(self, remote):
        self.remote, self.sent, self._possible = remote, 0, []
        self.calibrate()

    @staticmethod
    def _content(number):
        return *(column.round(3) for column in noisy_pairs(20_000, number)), 0.1 + number / 1e6

    def calibrate(self):
        self.sent += 1
        x, y, alpha = self._content(self.sent)
        if acknowledged(
            lambda: self.remote.post("calibrate", predictions=x, outcomes=y, settings={"alpha": alpha})
        ):
            self._possible = []
        self._possible.append(self.sent)

    def check(self):
        stored = self.remote.export()
        number = round((stored["settings"]["alpha"] - 0.1) * 1e6)
        assert number in self._possible
        x, y, alpha = self._content(number)
        assert (stored["predictions"], stored["outcomes"]) == (x.tolist(), y.tolist())
        eventually(lambda: self.remote.results(AT) == fresh_results(AT, x, y, alpha=alpha))
