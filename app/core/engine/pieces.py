"""Sums of outcomes over the pieces that the bin edges cut the rows into."""

import numpy as np

from app.core.arrays import Bools, Floats, Ints, offsets_of, range_sums
from app.core.engine.batch import Batch
from app.core.engine.bins import Layout
from app.core.engine.sorting import sorted_slices


class Pieces:
    """Sums and means of any run of rows between two bin edges, taken from the group's `centre`.

    The centre is a middling outcome, so sums keep their digits far from zero and whole numbers stay
    whole. Each piece is sorted before it is added up, so no sum depends on the order of the rows.
    """

    def __init__(self, batch: Batch, layout: Layout) -> None:
        is_edge = np.zeros(len(batch.outcomes) + 1, dtype=bool)
        for rows in (batch.offsets, layout.start, layout.stop, layout.right_bins.start):
            is_edge[rows] = True
        is_edge[layout.left_bins.start] = is_edge[layout.left_bins.stop] = True
        self.edges = np.flatnonzero(is_edge)
        self._at = np.empty(len(is_edge), dtype=np.int32)
        self._at[self.edges] = np.arange(len(self.edges))
        self.firsts = firsts = self._at[batch.offsets].astype(np.int64)
        self.centre = _centres(batch, self.edges, firsts)
        centre = np.repeat(self.centre, np.diff(firsts))

        size = np.diff(self.edges)
        least, greatest, self._sums, self._squares = (np.zeros(len(self.edges)) for _ in range(4))
        whole = np.ones(len(size), dtype=bool)
        for part in sorted_slices(batch.outcomes, self.edges[:-1], size):
            index, stop = part.index, part.stop
            least[index], greatest[index] = part.values[part.start], part.values[stop - 1]
            values = part.values[:-1]
            values -= np.repeat(centre[index], np.diff(part.start, append=len(values)))
            self._sums[index] = range_sums(part.values, part.start, stop)
            whole[index] = np.rint(least[index]) == least[index]
            if whole[index].any():
                whole[index] &= np.logical_and.reduceat(np.rint(values) == values, part.start)
            values *= values
            self._squares[index] = range_sums(part.values, part.start, stop)

        self.least = np.minimum.reduceat(least[:-1], firsts[:-1])
        self.greatest = np.maximum.reduceat(greatest[:-1], firsts[:-1])
        self.exact = np.logical_and.reduceat(whole, firsts[:-1]) & (
            (self.greatest - self.least) * (batch.sizes + 1.0) ** 2 < 2**52
        )
        """For each group: are all sums, and their products with counts, free of rounding?"""
        self._greatest = greatest
        self._value, self._centred_value = least, least - np.append(centre, 0.0)
        self._varied = offsets_of((least != greatest).astype(np.int64))
        self._steps = offsets_of((least[:-1] != least[1:]).astype(np.int64))

    def trimmed_range(self, group: int, count: int) -> tuple[float, float]:
        """The range of a group's outcomes, but for the `count` pieces that reach furthest on each side."""
        own = slice(self.firsts[group], self.firsts[group + 1])
        return np.partition(self._value[own], count)[count], np.partition(self._greatest[own], ~count)[~count]

    def index(self, rows: Ints) -> Ints:
        """The piece that begins at each of these bin edges."""
        return self._at[rows].astype(np.int64)

    def sums(self, start: Ints, stop: Ints) -> Floats:
        """Sums of centred outcomes over `[start, stop)`, for ascending starts."""
        return range_sums(self._sums, self.index(start), self.index(stop))

    def squares(self, start: Ints, stop: Ints) -> Floats:
        """Sums of squared centred outcomes, likewise."""
        return range_sums(self._squares, self.index(start), self.index(stop))

    def all_equal(self, start: Ints, stop: Ints) -> Bools:
        """Does `[start, stop)` hold one outcome value?"""
        a, b = self.index(start), self.index(stop)
        equal: Bools = (b > a) & (self._varied[b] == self._varied[a]) & (self._steps[b - 1] == self._steps[a])
        return equal

    def means(self, start: Ints, stop: Ints, sums: Floats, centre: Floats | None = None) -> Floats:
        """Centred means, or plain ones given the `centre`. Rows that are all equal get that very value."""
        a, equal = self.index(start), self.all_equal(start, stop)
        means: Floats = sums / np.maximum(stop - start, 1)
        if centre is None:
            return np.where(equal, self._centred_value[a], means)
        return np.where(equal, self._value[a], centre + means)


def _centres(batch: Batch, edges: Ints, firsts: Ints) -> Floats:
    """For each group, the median of the medians of up to nine evenly spread pieces."""
    counts = np.diff(firsts)[:, None]
    sampled = (firsts[:-1, None] + (2 * np.arange(9) + 1) * counts // 18).ravel()
    chosen, back = np.unique(sampled, return_inverse=True)
    size = edges[chosen + 1] - edges[chosen]
    medians = np.empty(len(chosen))
    for part in sorted_slices(batch.outcomes, edges[chosen], size):
        medians[part.index] = part.values[part.start + size[part.index] // 2]
    return np.sort(medians[back].reshape(-1, 9), axis=1)[:, 4]
