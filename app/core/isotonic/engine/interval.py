"""Each cell's interval: the hull of the candidates that its stretches accept."""

import numpy as np

from ...budget import Budget
from ...interval_types import IntervalType, tail_share
from ...numerics.arrays import Bools, Floats, Ints, offsets_of, ranges
from ...numerics.ranks import allowed_misses
from .batch import Batch
from .horizon import Horizon
from .hulls import Hulls
from .pieces import Pieces
from .runs import Runs, distinct_runs
from .scaled import scaled_spans
from .screen import Screen
from .spans import PlainSpans, Spans
from .sweep import Stretches, sweep

_CELLS_AT_ONCE = 1 << 15
_ANSWERS_AT_ONCE = 1 << 19
_ROWS_PER_SCALED_RUN = 20_000  # what the array calls for one run cost, however short it is


class Intervals:
    """Computes the intervals of one alpha and type, at each query rung (or None, without scales)."""

    def __init__(
        self,
        batch: Batch,
        pieces: Pieces,
        hulls: Hulls,
        venn_abers: tuple[Floats, Floats],
        alpha: float,
        kind: IntervalType,
        rungs: Ints | None,
        budget: Budget,
    ) -> None:
        self._batch, self._pieces, self._hulls = batch, pieces, hulls
        self._kind, self._rungs, self._budget = kind, rungs, budget
        self._share = tail_share(alpha, kind)
        largest_rung = None if rungs is None else int(rungs[-1])
        self._screen = Screen(batch, pieces, self._share, largest_rung)
        self._horizon = Horizon(batch, pieces, hulls, venn_abers, self._share, largest_rung)
        self._plain = PlainSpans(batch.outcomes, budget)
        self._depth = 1 if rungs is None else len(rungs)

    def compute(self) -> tuple[Floats, Floats]:
        """Lower and upper ends, shaped (rungs, cells). Where nothing is accepted they are inf and -inf."""
        count = len(self._hulls.layout.group)
        lower, upper = np.empty((self._depth, count)), np.empty((self._depth, count))
        done, step = 0, max(1, min(_CELLS_AT_ONCE, _ANSWERS_AT_ONCE // self._depth))
        while done < count:
            cells = np.arange(done, min(done + step, count))
            stretches = sweep(self._hulls, self._horizon, cells)
            if stretches is None:
                step = max(1, len(cells) // 4)
                continue
            self._budget.spend(32 * len(stretches.cell))
            lower[:, done : done + step], upper[:, done : done + step] = self._hull(cells, stretches)
            done += len(cells)
        return lower, upper

    def _hull(self, cells: Ints, stretches: Stretches) -> tuple[Floats, Floats]:
        group = self._hulls.layout.group[cells][stretches.cell]
        runs, run = distinct_runs(self._pieces, group, stretches.start, stretches.stop, self._budget)
        squares = self._pieces.squares(runs.cover)
        misses = allowed_misses(self._share, runs.size + 1)
        ranks = runs.size + 1 - misses
        accepts_all, in_doubt = self._verdicts(stretches, runs, squares, run, misses)
        magnitude = np.sqrt(squares / np.maximum(runs.size, 1))
        hull = _Hull(stretches, runs, run, magnitude, (self._depth, len(cells)))
        hull.add_whole(np.flatnonzero(accepts_all))

        doubtful = np.flatnonzero(in_doubt)
        chosen = np.flatnonzero(np.bincount(run[doubtful], minlength=len(ranks)))
        if self._rungs is None:
            hull.add(doubtful, self._plain.of(runs, chosen, ranks, self._kind))
            return hull.lower, hull.upper
        # Among equal outcomes, any other candidate outscores every row, unless scales make up for the size.
        flat = self._pieces.all_equal(runs.cover) & (runs.size > 2 * self._horizon.ratio.max())
        hull.add(
            doubtful, self._plain.of(runs, chosen[flat[chosen]], ranks, self._kind).at_every_rung(self._depth)
        )
        chosen = chosen[~flat[chosen]]
        self._budget.spend(4 * int(runs.size[chosen].sum()) + _ROWS_PER_SCALED_RUN * len(chosen))
        for part in np.array_split(chosen, 1 + len(doubtful) * self._depth // _ANSWERS_AT_ONCE):
            spans = scaled_spans(self._batch, runs, part, ranks, self._kind, self._rungs, self._budget)
            hull.add(doubtful, spans)
        return hull.lower, hull.upper

    def _verdicts(
        self, stretches: Stretches, runs: Runs, squares: Floats, run: Ints, misses: Ints
    ) -> tuple[Bools, Bools]:
        """Which stretches accept every candidate, and which need a look at their rows."""
        too_small = misses == 0
        if self._kind == "symmetric":
            too_small |= (runs.size < 2) & (self._rungs is None)
        ceiling = np.where(stretches.mean[1:] == -np.inf, np.inf, stretches.mean[1:])
        over, under = stretches.mean[:-1] - runs.mean[run], runs.mean[run] - ceiling
        rivals = self._screen.rivals(runs, squares, run, np.maximum(over, under))
        accepts_all = too_small[run]
        if self._kind in ("upper", "lower"):
            open_side = (under if self._kind == "upper" else over) > 0
            accepts_all |= open_side & (rivals < (runs.size + 1 - misses)[run])
            return accepts_all, ~accepts_all & (open_side | ~(rivals < misses[run]))
        return accepts_all, ~accepts_all & ~(rivals < misses[run])


class _Hull:
    """The least and greatest accepted candidate so far, for each rung and cell."""

    def __init__(
        self, stretches: Stretches, runs: Runs, run: Ints, magnitude: Floats, shape: tuple[int, int]
    ) -> None:
        self._stretches, self._runs, self._run, self._magnitude = stretches, runs, run, magnitude
        self.lower, self.upper = np.full(shape, np.inf), np.full(shape, -np.inf)

    def add_whole(self, stretch: Ints) -> None:
        """Take in stretches that accept every candidate at every rung."""
        for ends, extreme, sign in ((self.lower, np.minimum, -1), (self.upper, np.maximum, 1)):
            found = np.full(ends.shape[1], -sign * np.inf)
            extreme.at(found, self._stretches.cell[stretch], self._served_limit(stretch, sign))
            extreme(ends, found, out=ends)

    def add(self, stretch: Ints, spans: Spans) -> None:
        """Take in what these stretches share with their runs' spans."""
        counts = np.bincount(spans.run, minlength=len(self._runs.size))
        stretch = stretch[counts[self._run[stretch]] > 0]
        run = self._run[stretch]
        span = ranges(offsets_of(counts)[run], counts[run])
        which = np.repeat(np.arange(len(stretch)), counts[run])
        begin, end = self._limit(stretch, -1)[which], self._limit(stretch, 1)[which]
        stretch, low, high, drops = stretch[which], spans.low[span], spans.high[span], self._stretches.drops
        meets = np.flatnonzero(
            (low <= high)
            & ((high > begin) | ((high == begin) & ~drops[stretch]))
            & ((low < end) | ((low == end) & drops[stretch + 1]))
        )
        span, stretch = span[meets], stretch[meets]
        place = spans.rung[span] * self.lower.shape[1] + self._stretches.cell[stretch]
        for ends, extreme, sign, own, atom, is_cut in (
            (self.lower, np.minimum, -1, spans.low, spans.low_atom, ~(low >= begin)),
            (self.upper, np.maximum, 1, spans.high, spans.high_atom, ~(high <= end)),
        ):
            served, cut = self._served(spans.run, own, atom, sign)[span], np.flatnonzero(is_cut[meets])
            served[cut] = self._served_limit(stretch[cut], sign)
            extreme.at(ends.ravel(), place, served)

    def _served(self, run: Ints, ends: Floats, atoms: Floats, sign: int) -> Floats:
        return np.where(np.isnan(atoms), self._runs.outward(run, ends, self._magnitude[run], sign), atoms)

    def _limit(self, stretch: Ints, sign: int) -> Floats:
        """The centred candidate at which each stretch begins (`sign` -1) or ends."""
        stretches, runs, run = self._stretches, self._runs, self._run[stretch]
        block = stretch + (sign > 0)
        mean, count = stretches.mean[block], stretches.count[block]
        # One division, so that ties between whole numbers are found exactly.
        candidate = ((runs.size[run] + 1) * stretches.total[block] - count * runs.total[run]) / count
        return np.where(count == 0, sign * np.inf, np.where(mean == runs.mean[run], mean, candidate))

    def _served_limit(self, stretch: Ints, sign: int) -> Floats:
        runs, run, mean = self._runs, self._run[stretch], self._stretches.mean[stretch + (sign > 0)]
        terms = np.where(mean == runs.mean[run], 1, runs.size[run] + 1)
        return runs.outward(
            run, self._limit(stretch, sign), terms * (self._magnitude[run] + np.abs(mean)), sign
        )
