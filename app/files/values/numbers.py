"""Turning cells into floats, under the one decimal mark that the whole file supports."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from .. import refusals
from ..grid import Column, mask
from ..refusals import shown
from ..results import Places
from .notation import DATABASE_NULL, MISSING_WORDS, NUMBER, SPACERS, TRUE_WORDS, TRUTH_WORDS, TWO_READINGS

_OTHER_MARK = {".": ",", ",": "."}
_SLICE = 1 << 16  # Rows at a time, so that a search or a cast that can stop early does.


@dataclass(frozen=True)
class NumberColumn:
    """A column that should hold numbers, with its text tidied."""

    column: Column
    texts: Any
    plain: Any
    """The texts as floats if every one is written as a program would, which is the quick case; else None."""

    @classmethod
    def of(cls, column: Column, *, truth_values: bool = False) -> "NumberColumn":
        texts = column.texts
        plain = _plain_floats(texts)
        if plain is None:  # Tidying copies the column, so a clean one is spared it.
            texts = pc.utf8_trim_whitespace(texts)
            texts = pc.if_else(pc.equal(texts, ""), None, texts)
            plain = _plain_floats(texts)
        if plain is None and truth_values:
            plain = _truth_values(column, texts)
        return cls(column, _leading_minus(texts) if plain is None else texts, plain)

    def values(self, decimal: str) -> NDArray[np.float64]:
        """Each cell correctly rounded, and NaN where it is no number."""
        parsed = self.plain
        if parsed is None or (decimal == "," and pc.any(pc.match_substring(self.texts, ".")).as_py()):
            texts = pc.if_else(pc.match_substring_regex(self.texts, NUMBER[decimal]), self.texts, None)
            texts = pc.replace_substring_regex(texts, f"[{SPACERS}{_OTHER_MARK[decimal]}]", "")
            parsed = pc.replace_substring(texts, decimal, ".").cast(pa.float64())
        return np.array(pc.coalesce(self.column.floats, parsed).to_numpy(), dtype=np.float64)

    def first(self, pattern: str, unless: str | None = None) -> int | None:
        """The first row whose text matches one pattern and not the other."""
        for start in range(0, len(self.texts), _SLICE):
            texts = self.texts[start : start + _SLICE]
            found = mask(pc.match_substring_regex(texts, pattern))
            if unless is not None and found.any():
                found &= ~mask(pc.match_substring_regex(texts, unless))
            if found.any():
                return start + int(found.argmax())
        return None


def _plain_floats(texts: Any) -> Any:
    """The texts as floats, or None. Arrow is slow to fail, so it gets a slice at a time."""
    try:
        parts = [texts[start : start + _SLICE].cast(pa.float64()) for start in range(0, len(texts), _SLICE)]
    except pa.ArrowInvalid:
        return None
    return pa.chunked_array([chunk for part in parts for chunk in part.chunks], pa.float64())


def _truth_values(column: Column, texts: Any) -> Any:
    """Ones and zeros for a column of nothing but true, false and missing values; otherwise None."""
    missing = pc.is_in(texts, pa.array([DATABASE_NULL, *MISSING_WORDS]))
    words = pc.utf8_lower(pc.if_else(missing, None, texts))
    only_words = pc.all(pc.is_in(words.drop_null(), pa.array(TRUTH_WORDS))).as_py()
    if not only_words or column.floats.null_count < len(texts):
        return None
    return pc.if_else(words.is_valid(), pc.is_in(words, pa.array(TRUE_WORDS)), None).cast(pa.float64())


def _leading_minus(texts: Any) -> Any:
    """The typographer's and the accountant's negatives, "(1.5)" and "1.5-", with a plain sign."""
    if not pc.any(pc.match_substring_regex(texts, "[(\u2212]|-$")).as_py():
        return texts
    texts = pc.replace_substring(texts, "\u2212", "-")
    return pc.replace_substring_regex(texts, r"^(?:\((.+)\)|(.+)-)$", r"-\1\2")


def decimal_mark(columns: Sequence[NumberColumn], places: Places, *, point_is_usual: bool) -> str:
    """The mark that some cell proves and none contradicts. With no proof, no cell may depend on it."""
    unusual = [column for column in columns if column.plain is None]
    if point_is_usual and not unusual:
        return "."

    def examples(among: Sequence[NumberColumn], pattern: str, unless: str | None = None) -> Iterator[str]:
        for column in among:
            if (row := column.first(pattern, unless)) is not None:
                yield f"{shown(column.column.text_at(row))} on {places.where(row)}"

    point = next(examples(columns, NUMBER["."], NUMBER[","]), None)
    comma = next(examples(unusual, NUMBER[","], NUMBER["."]), None)
    if point and comma:
        raise refusals.ambiguous(
            f"The file mixes two ways to write numbers: {point} implies a decimal point, and {comma} a "
            "decimal comma. Write them all one way, or set decimal to 'point' or 'comma'."
        )
    if point or comma:
        return "." if point else ","
    doubtful = TWO_READINGS.replace("[.,]", ",") if point_is_usual else TWO_READINGS
    if example := next(examples(columns, doubtful), None):
        raise refusals.ambiguous(
            f"The mark in {example} could be a decimal mark or a thousands separator, and no other number "
            "settles it. Set decimal to 'point' or 'comma'."
        )
    return "."
