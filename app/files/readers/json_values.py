"""Parsing JSON one record at a time.

The standard parser is used because it can stop after one value, reports repeated keys, keeps long
integers whole, and reads the NaN that Python writes, which is then a bad row like any other.
"""

import json
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import starmap
from typing import Any, NamedTuple

from .. import refusals
from ..refusals import shown

_SPACE = re.compile(r"[ \t\n]*")
_SEPARATOR = re.compile(r"[ \t\n]*([,\]]?)[ \t\n]*")


class Item(NamedTuple):
    """A JSON value, and its line or its number in an array."""

    number: int
    value: Any


def _unique_keys(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    record = dict(pairs)
    if len(record) < len(pairs):
        key = Counter(key for key, _ in pairs).most_common(1)[0][0]
        raise refusals.ambiguous(f"A JSON object has the key {shown(key)} twice. Rename or remove one.")
    return record


_DECODER = json.JSONDecoder(object_pairs_hook=_unique_keys)


def skip_space(text: str, position: int) -> int:
    match = _SPACE.match(text, position)
    return match.end() if match else position


def documents(text: str) -> Iterator[Item]:
    """Each top-level value, with the line on which it begins."""
    line = 1
    previous = 0
    position = skip_space(text, 0)
    while position < len(text):
        line += text.count("\n", previous, position)
        value, end = _DECODER.raw_decode(text, position)
        yield Item(line, value)
        previous = position
        position = skip_space(text, end)


def numbered(values: Iterable[Any]) -> Iterator[Item]:
    return starmap(Item, enumerate(values, start=1))


def items(text: str) -> Iterator[Item]:
    """Each item of a top-level array, numbered from 1."""
    number = 0
    position = skip_space(text, text.index("[") + 1)
    closed = text.startswith("]", position)
    position += closed
    while not closed:
        value, end = _DECODER.raw_decode(text, position)
        number += 1
        yield Item(number, value)
        separator = _SEPARATOR.match(text, end)
        if separator is None or not separator[1]:
            raise json.JSONDecodeError("Expecting ',' or ']'", text, end)
        closed = separator[1] == "]"
        position = separator.end()
    if skip_space(text, position) < len(text):
        raise json.JSONDecodeError("More follows the end of the array", text, position)
