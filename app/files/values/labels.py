"""Turning cells into labels: the names of groups, and ids."""

import unicodedata
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pyarrow.compute as pc
from numpy.typing import NDArray

from ..grid import TOTAL, UNCALCULATED, Column, mask
from ..refusals import shown
from .notation import DATABASE_NULL, MISSING_WORDS

MAX_LABEL = 256
RULE = f"a label: 1 to {MAX_LABEL} characters with no NUL, or a number of up to 15 digits"

_NEVER_LABELS = (UNCALCULATED, TOTAL, DATABASE_NULL)
_LONGEST_COMPOSED = 8 * MAX_LABEL  # Composing accents never shrinks a text to an eighth.
_ROUNDED_FROM = 1e15  # A spreadsheet keeps 15 digits.


def labels_of(column: Column) -> NDArray[Any]:
    """Each cell trimmed and with its accents composed, or None where it cannot be a label."""
    encoded = pc.dictionary_encode(column.as_text().combine_chunks())
    distinct = np.array([_label(text) for text in encoded.dictionary.to_pylist()], dtype=object)
    labels: NDArray[Any] = distinct[encoded.indices.to_numpy()]
    labels[_rounded(column)] = None
    return labels


def _label(text: str) -> str | None:
    text = unicodedata.normalize("NFC", text.strip()[:_LONGEST_COMPOSED])
    return text if 0 < len(text) <= MAX_LABEL and "\0" not in text and text not in _NEVER_LABELS else None


def _rounded(column: Column) -> NDArray[np.bool_]:
    """Stored numbers that may have lost digits, or are not finite: as labels they would merge."""
    return mask(pc.invert(pc.less(pc.abs(column.floats), _ROUNDED_FROM)))


def group_notes(groups: Iterable[str]) -> Iterator[str]:
    """Notes on labels that are probably not the groups that were meant."""
    distinct = list(dict.fromkeys(groups))
    seen: dict[str, str] = {}
    for label in distinct:
        twin = seen.setdefault(unicodedata.normalize("NFKC", label).casefold().rstrip("."), label)
        if twin != label:
            yield f"{shown(twin)} and {shown(label)} are separate groups. If they are one, spell them alike."
            break
    if word := next((label for label in distinct if label in MISSING_WORDS), None):
        yield (
            f"{shown(word)} was read as the name of a group. If it stands for a missing value, give those "
            "rows their group or remove them."
        )
