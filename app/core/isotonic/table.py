"""SC-CP's table: ranges of predictions that share one answer, for each group and scale."""

from bisect import bisect_right
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain

import numpy as np
import orjson
from numpy.typing import NDArray

from ..columns import GROUPS, ColumnSet
from ..columns import SCALES as SCALES_COLUMN
from ..interval_types import ENDS, IntervalType
from ..labels import encode_labels, known_spelling
from ..monitor.adaptive import widen
from ..numerics.arrays import Codes, Floats, Ints, ranges
from ..numerics.search import count_up_to, count_up_to_within
from ..results import Answer, Flag, Plain, Results, plain_answer, unanswered
from ..rows import Numbers, Rows
from ..settings import Settings
from ..table import FEW_ROWS, Download, MissingScaleError, Table
from .cells import Cells
from .ladder import RUNG_STARTS, SCALES, rungs_of, with_bands
from .writing import RowWriter, rungs_between

NO_ROW = -1
"""The row of a prediction that no calibration pair speaks for."""

_ROWS_FOR_OWN_SEARCH = 500  # tuned: with this many a group, a search for each beats one for all
_ROWS_REMEMBERED = 20_000  # bounds the answers kept ready, at about 6 MB
_BYTES_PER_REMEMBERED_ROW = 300


@dataclass(frozen=True, eq=False)
class StepTable(Table):
    """Cells for each group and rung. A row is `rung index * number of cells + cell`.

    `groups` maps a label to its range of cells; it is None without groups. `default` is the range for
    everything else, and may be empty. A label that no pair has is matched with another spelling of it.
    `pooled_groups` are labels that this must not happen to: they have pairs, but too few for own cells.
    `fell_back` names the groups whose points are shrunk to a line in place of the mean; None is `default`.
    """

    settings: Settings
    alpha: float
    interval_type: IntervalType
    cells: Cells
    default: tuple[int, int]
    groups: Mapping[str, tuple[int, int]] | None = None
    rungs: tuple[int, ...] | None = None
    is_empty: bool = False
    pooled_groups: frozenset[str] = frozenset()
    fell_back: frozenset[str | None] = frozenset()

    @cached_property
    def columns(self) -> ColumnSet:  # type: ignore[override]
        present = {GROUPS.name: self.groups, SCALES_COLUMN.name: self.rungs}
        return frozenset(name for name, held in present.items() if held is not None)

    def answer(self, rows: Rows) -> Results:
        found = np.asarray(self._locate(rows), dtype=np.int64)
        return self.results(found, np.asarray(rows.predictions, dtype=np.float64))

    def answer_each(self, rows: Rows) -> list[Answer]:
        found = self._locate(rows)
        if not isinstance(found, list) or NO_ROW in found:
            return super().answer_each(rows)
        known = self._answers
        if len(known) > _ROWS_REMEMBERED:
            known = self.__dict__["_answers"] = {}
        if missing := [row for row in found if row not in known]:
            answers = self.results(np.array(missing), np.zeros(len(missing))).each()
            known.update(zip(missing, answers, strict=True))
        return [known[row] for row in found]

    def answer_json(self, rows: Rows) -> list[bytes]:
        """Each row of the table is turned into JSON once."""
        found = self._locate(rows)
        listed = found if isinstance(found, list) else found.tolist()
        try:
            return list(map(self._json.__getitem__, listed))
        except KeyError:
            return self._remember_json(listed, rows.predictions)

    def _remember_json(self, found: list[int], predictions: Numbers) -> list[bytes]:
        known = self._json
        if len(known) >= _ROWS_REMEMBERED:
            known = self.__dict__["_json"] = {}
        missing = list(set(found).difference(known, [NO_ROW]))
        known.update(zip(missing, self._dump(missing, np.zeros(len(missing))), strict=True))
        # With no row the point is the prediction itself, so that JSON cannot be kept.
        alone = np.array([x for row, x in zip(found, predictions, strict=True) if row == NO_ROW])
        others = iter(self._dump([NO_ROW] * len(alone), alone))
        return [known.get(row) or next(others) for row in found]

    def _dump(self, found: list[int], predictions: Floats) -> list[bytes]:
        answers = self.results(np.array(found, dtype=np.int64), predictions).each()
        # orjson's own bytes keep a kilobyte of spare room each; a copy does not.
        return [bytes(memoryview(orjson.dumps(plain_answer(answer)))) for answer in answers]

    def _locate(self, rows: Rows) -> list[int] | Ints:
        """The table's row for each prediction, or `NO_ROW`."""
        predictions = rows.predictions
        if self.is_empty or not len(predictions):
            return [NO_ROW] * len(predictions)
        groups = rows.groups
        scales = rows.scales
        if len(predictions) > FEW_ROWS:
            return self._locate_many(np.asarray(predictions, dtype=np.float64), groups, scales)
        found = []
        starts = self._starts.data
        for i, prediction in enumerate(predictions):
            start, stop = self.default if groups is None else self._extent(groups[i])
            layer = 0 if scales is None else int(self._layers[bisect_right(RUNG_STARTS.data, scales[i])])
            if layer < 0 and scales is not None:
                self._layers_of(np.asarray(scales))  # raises
            cell = bisect_right(starts, prediction, start + 1, stop) - 1
            found.append(layer * len(starts) + cell if stop > start else NO_ROW)
        return found

    def _locate_many(self, x: Floats, groups: Sequence[str] | None, scales: Numbers | None) -> Ints:
        if groups is None:
            found = self._search(self.default, x)
        else:
            codes: dict[str, int] = {}
            group = encode_labels(groups, codes)
            found = self._search_groups(list(codes), group, x)
        if scales is None:
            return found
        layers = self._layers_of(np.asarray(scales))
        return np.where(found == NO_ROW, NO_ROW, found + layers * len(self.cells))

    def _search(self, extent: tuple[int, int], x: Floats) -> Ints:
        start, stop = extent
        if start == stop:
            return np.full(len(x), NO_ROW)
        found = count_up_to(self._starts[start + 1 : stop], x)
        found += start
        return found

    def _search_groups(self, labels: list[str], group: Codes, x: Floats) -> Ints:
        """The cell of each prediction, whose `group` indexes `labels`."""
        if len(x) >= _ROWS_FOR_OWN_SEARCH * len(labels):
            found = np.empty(len(x), dtype=np.int64)
            order = np.argsort(group.astype(np.min_scalar_type(len(labels))), kind="stable")  # a radix sort
            for label, own in zip(labels, np.split(order, np.cumsum(np.bincount(group))[:-1]), strict=True):
                found[own] = self._search(self._extent(label), x[own])
            return found
        start, stop = (edge.take(group) for edge in self.extents_of(labels))
        found = start + count_up_to_within(self._starts, start + 1, stop, x)
        found[start == stop] = NO_ROW
        return found

    def _extent(self, label: str) -> tuple[int, int]:
        extents = self._extents
        return extents.get(label) or extents.get(known_spelling(label, extents), self.default)

    def extents_of(self, labels: Sequence[str]) -> tuple[Ints, Ints]:
        """For each label, the cells `[start, stop)` that answer for it."""
        edges = np.fromiter(chain.from_iterable(map(self._extent, labels)), np.int64, 2 * len(labels))
        return edges[0::2], edges[1::2]

    def _layers_of(self, scales: Floats) -> Ints:
        """The index of each scale's rung in this table, or else `MissingScaleError`."""
        wanted = rungs_of(scales)
        layers = self._layers[wanted].astype(np.int64)
        if layers.min() >= 0:
            return layers
        rungs = self.rungs or (0,)
        index = int(np.argmin(layers))
        missing = MissingScaleError(
            "scale_not_in_table",
            f"scales[{index}] is {scales[index]:g}, but this table holds scales from {SCALES[rungs[0]]:.4g} "
            f"to {SCALES[rungs[-1]]:.4g}. Download it with scale_min and scale_max that cover your scales.",
        )
        missing.extension = with_bands(rungs, wanted)
        missing.answerable = layers >= 0
        raise missing

    def results(self, found: Ints, predictions: Floats) -> Results:
        """The answers in these rows. With no row, the point is the prediction and nothing is bounded."""
        cells = self.cells
        if not len(cells):
            return unanswered(predictions, self.settings)
        cell = found if self.rungs is None else found % len(cells)
        results = cells.results(cell, found)
        if self.default[0] == self.default[1]:
            none = found == NO_ROW
            for name, values in vars(unanswered(predictions[none], self.settings)).items():
                getattr(results, name)[none] = values
        return results

    def widened(self, multiplier: float) -> "StepTable":
        cells = self.cells
        low, high = self.settings.bounds
        ends = ENDS[self.interval_type]
        # An end that is a declared bound only for want of a better one must not move inwards.
        fixed = (cells.flags & np.uint8(Flag.UNBOUNDED)) > 0
        lower = np.where((cells.lower == low) & (fixed | (not ends.has_lower)), -np.inf, cells.lower)
        upper = np.where((cells.upper == high) & (fixed | (not ends.has_upper)), np.inf, cells.upper)
        lower, upper = widen(cells.point, lower, upper, multiplier)
        cells = replace(cells, lower=np.clip(lower, low, high), upper=np.clip(upper, low, high))
        return replace(self, cells=cells.flagged(Flag.ADAPTIVE))

    @property
    def own_groups(self) -> Collection[str]:
        return self.groups or ()

    def curve(self, group: str | None, scale: float | None, limit: int) -> list[Plain]:
        """At that scale's rung, or else the middle one."""
        rung = None
        if self.rungs is not None:
            at = np.array([SCALES[self.rungs[len(self.rungs) // 2]] if scale is None else scale])
            rung = self.rungs[self._layers_of(at)[0]]
        label = None if group is None else known_spelling(group, self._extents)
        if label is None or label not in self.own_groups:
            return self._writer.some_rows(None, self.default, rung, limit)
        return self._writer.some_rows(label, self._extents[label], rung, limit)

    def download(self, scale_min: float | None, scale_max: float | None) -> Download:
        more = {"pooled_groups": sorted(self.pooled_groups)} if self.pooled_groups else {}
        if self.rungs is None:
            return Download(self._rows([None]), more)
        rungs = rungs_between(self.rungs, scale_min, scale_max)
        self._layers_of(SCALES[rungs.start : rungs.stop])
        return Download(self._rows(rungs), more, tag=f"-{rungs[0]}-{rungs[-1]}")

    def _rows(self, rungs: Sequence[int | None]) -> Iterator[list[Plain]]:
        for label, extent in [(None, self.default), *sorted((self.groups or {}).items())]:
            yield from self._writer.all_rows(label, extent, rungs)

    def download_size(self, scale_min: float | None, scale_max: float | None) -> int:
        if self.rungs is None:
            return self.size
        return self.size * len(rungs_between(self.rungs, scale_min, scale_max))

    @property
    def size(self) -> int:
        """The rows at one scale, or in all without scales."""
        ends = len(self.cells) + int(np.count_nonzero(self.cells.first < self.cells.last))
        if self.settings.grid_size is None:
            return ends
        return ends - int(np.count_nonzero(self.cells.flags[0] & np.uint8(Flag.EXTRAPOLATED)))

    def contents(self) -> Iterator[bytes]:
        labels = sorted(self.own_groups)  # a refit leaves the groups in another order than a fresh fit
        start, stop = self.extents_of(labels)
        yield orjson.dumps([self.rungs, labels, (stop - start).tolist(), sorted(self.pooled_groups)])
        in_order = np.concatenate([np.arange(*self.default), ranges(start, stop - start)])
        for column in vars(self.cells).values():
            yield column.take(in_order, axis=-1).tobytes()

    @property
    def nbytes(self) -> int:
        return self.cells.nbytes + _BYTES_PER_REMEMBERED_ROW * min(self.cells.flags.size, _ROWS_REMEMBERED)

    @cached_property
    def _answers(self) -> dict[int, Answer]:
        return {}

    @cached_property
    def _json(self) -> dict[int, bytes]:
        return {}

    @cached_property
    def _extents(self) -> dict[str, tuple[int, int]]:
        """The range of cells of each label that is matched as it is spelt."""
        return {**dict.fromkeys(self.pooled_groups, self.default), **(self.groups or {})}

    @property
    def _writer(self) -> RowWriter:
        return RowWriter(self.cells, self.rungs, self.groups is not None, self.settings.grid_size is not None)

    @cached_property
    def _starts(self) -> Floats:
        return self.cells.starts()

    @cached_property
    def _layers(self) -> NDArray[np.int16]:
        """For each rung of the ladder, its index in this table or -1."""
        layers = np.full(len(SCALES), -1, dtype=np.int16)
        layers[list(self.rungs or ())] = np.arange(len(self.rungs or ()))
        return layers
