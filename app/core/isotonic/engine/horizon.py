"""How far the sweep must go before no further candidate can change the interval.

Let all but `t` of a group's outcomes lie in its *bulk*. Take a candidate that outscores any outcome in
the bulk, in a segment that stays large enough for `t` rows not to matter. Further out, the candidate's
score grows `w` times as fast as any row's, so it outscores the bulk for good.
"""

from fractions import Fraction

import numpy as np

from ...numerics.arrays import Floats, Ints
from ...numerics.ranks import pairs_needed
from ..ladder import SCALES
from .batch import Batch
from .bins import NONE
from .hulls import Hulls, Segments
from .pieces import Pieces

_MANY_PIECES = 128  # with fewer, a sweep over every block is cheap
_TRIMMED_PIECES = 8
_WORTH_TRIMMING = 8


class Horizon:
    """The bulk is the whole range of outcomes, unless a few lie far from the rest.

    `venn_abers` holds each cell's range. It only guides the first guess, which is then checked.
    """

    def __init__(
        self,
        batch: Batch,
        pieces: Pieces,
        hulls: Hulls,
        venn_abers: tuple[Floats, Floats],
        share: Fraction,
        largest_rung: int | None,
    ) -> None:
        self._hulls, most = hulls, len(batch.outcomes) + 1
        self._guesses = [end - pieces.centre[hulls.layout.group] for end in venn_abers]
        self.ratio = np.ones(len(batch.sizes))  # the most by which scales can favour a row over the candidate
        if largest_rung is not None and batch.rungs is not None:
            least_scale = SCALES[np.minimum.reduceat(batch.rungs, batch.offsets[:-1])]
            self.ratio = np.maximum(SCALES[largest_rung] / least_scale, 1.0)
        least, greatest = pieces.least.copy(), pieces.greatest.copy()
        needed = np.full(len(least), min(pairs_needed(share), most))
        for group in np.flatnonzero(np.diff(pieces.firsts) >= _MANY_PIECES).tolist():
            low, high = pieces.trimmed_range(group, _TRIMMED_PIECES)
            if 0 < _WORTH_TRIMMING * (high - low) < greatest[group] - least[group]:
                outcomes = batch.outcomes[batch.offsets[group] : batch.offsets[group + 1]]
                beyond = int(np.count_nonzero((outcomes < low) | (outcomes > high)))
                least[group], greatest[group] = low, high
                needed[group] = min(pairs_needed(min(share, 1 - share) / (beyond + 1)), most)
        self._bulk = least - pieces.centre, greatest - pieces.centre
        self._enough = np.maximum(needed, 9 * self.ratio)

    def segments(self, cells: Ints, sign: int) -> Segments:
        """Each cell's segment at a candidate that is far enough up (`sign` 1) or down."""
        layout = self._hulls.layout
        group = layout.group[cells]
        least, greatest = (end[group] for end in self._bulk)
        ratio, enough, edge = self.ratio[group], self._enough[group], greatest if sign > 0 else least
        # Far enough at once for a run of 9 * ratio rows that has no outcome beyond the bulk.
        guess = self._guesses[sign > 0][cells].clip(least, greatest)
        reach = 1.26 * ratio * np.maximum(guess - least, greatest - guess) - sign * (edge - guess)
        reach = np.where(greatest > least, reach, 1.26 * ratio)
        found, i = self._hulls.settle(cells, edge + sign * reach), np.arange(len(cells))
        while True:
            lasting = (
                found.stop[i] - layout.start[cells[i]] if sign > 0 else layout.stop[cells[i]] - found.start[i]
            )
            value, is_small = found.value[i], lasting < enough[i]
            bulk_score: Floats = 1.001 * ratio[i] * np.maximum(value - least[i], greatest[i] - value)
            is_near = sign * (edge[i] - value) + reach[i] <= bulk_score
            going = (is_small | is_near) & np.isfinite(reach[i])
            if not going.any():
                return found
            cannot_grow = is_small & ((found.right if sign > 0 else found.left)[i] == NONE)
            further = np.where(cannot_grow, np.inf, np.maximum(16 * reach[i], 4 * bulk_score))
            i = i[going]
            reach[i] = further[going]
            for name, column in vars(self._hulls.settle(cells[i], edge[i] + sign * reach[i])).items():
                getattr(found, name)[i] = column
