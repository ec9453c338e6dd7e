"""Find a key that one JSON object has twice. Parsers keep the last value and drop the other in silence."""

import re

import orjson
from pydantic import BaseModel

_STRING = rb'"[^"\\]*+(?:\\.[^"\\]*+)*+"'
# Skips all that is neither a brace nor a key, and captures the next that is.
_NEXT_BRACE_OR_KEY = re.compile(rb'(?:[^"{}]++|%b(?!\s*+:))*+([{}]|%b)' % (_STRING, _STRING), re.DOTALL)
# A key's colon follows a quote or a space, as few colons within ids and labels do.
_LIKELY_KEY_END = re.compile(rb':(?<=["\s]:)')


def repeated_key(body: bytes, parsed: BaseModel) -> str | None:
    """The first key that is repeated in `body`, which is valid JSON and gave `parsed`.

    Every key has a colon. So a body with no more colons than `parsed` has keys repeats none, and only
    other bodies are searched.
    """
    if not _has_more_colons(body, len(parsed.model_fields_set)):
        return None
    keys = _count_keys(parsed)
    if not _has_more_colons(body, keys) or _LIKELY_KEY_END.search(body, _after_key_ends(body, keys)) is None:
        return None
    return _search(body)


def _has_more_colons(body: bytes, count: int) -> bool:
    place = -1
    for _ in range(count + 1):
        place = body.find(b":", place + 1)  # many times as fast as `count` on a long body
        if place < 0:
            return False
    return True


def _after_key_ends(body: bytes, count: int) -> int:
    """The place after the first `count` likely ends of keys."""
    place = 0
    for _ in range(count):
        found = _LIKELY_KEY_END.search(body, place)
        place = found.end() if found else len(body)
    return place


def _count_keys(parsed: BaseModel) -> int:
    values = [getattr(parsed, field) for field in parsed.model_fields_set]
    return len(values) + sum(_count_keys(value) for value in values if isinstance(value, BaseModel))


def _search(body: bytes) -> str | None:
    open_objects: list[set[str]] = []
    place = 0
    while found := _NEXT_BRACE_OR_KEY.match(body, place):
        place = found.end()
        if found[1] == b"{":
            open_objects.append(set())
        elif found[1] == b"}":
            open_objects.pop()
        else:
            key: str = orjson.loads(found[1])  # an escape spells the same key in another way
            if key in open_objects[-1]:
                return key
            open_objects[-1].add(key)
    return None
