"""`sccp pairs`: list the stored pairs."""

import codecs
from argparse import Namespace
from collections.abc import Iterator
from itertools import chain, islice
from pathlib import Path
from typing import Any, TextIO, cast

from . import disk, display
from .connection import Connection, Reply
from .failures import Exit
from .flags import PAIR_FILTERS, given
from .results import check_suffix

_PAGE_ROWS = 10_000  # the most that the server gives at once
_ROWS_SHOWN = 100
_TEXT_COLUMNS = ("id", "timestamp", "group")


def list_pairs(connection: Connection, arguments: Namespace) -> Exit:
    check_suffix(arguments.output, as_json=arguments.json)
    if disk.is_terminal(arguments.output) and not arguments.json:
        _show(connection, arguments)
        return Exit.DONE
    pairs = _each_pair(connection, arguments, arguments.limit)
    with disk.output_file(arguments.output) as file:
        stream = cast(TextIO, codecs.getwriter("utf-8")(file))
        if arguments.json:
            display.print_json({"pairs": list(pairs)}, stream)
        else:
            _write_csv(stream, arguments.output, pairs)
    return Exit.DONE


def _each_pair(connection: Connection, arguments: Namespace, most: int | None) -> Iterator[Reply]:
    query = given(arguments, PAIR_FILTERS) | {"limit": min(most or _PAGE_ROWS, _PAGE_ROWS)}
    return islice(chain.from_iterable(_pages(connection, f"/{arguments.name}/pairs", query)), most)


def _pages(connection: Connection, path: str, query: dict[str, Any]) -> Iterator[list[Reply]]:
    while True:
        page = connection.json("GET", path, "pairs", params=query)
        yield page["pairs"]
        if page["next_after"] is None:
            return
        query = query | {"after": page["next_after"]}


def _header(first: Reply) -> list[str]:
    """Only the id can be missing from some pairs and not from others."""
    return [name for name, value in first.items() if value is not None or name == "id"]


def _write_csv(stream: TextIO, name: str | None, pairs: Iterator[Reply]) -> None:
    from ..files import write_csv

    first = list(islice(pairs, 1))
    header = _header(first[0]) if first else ["row", "id", "timestamp", "prediction", "outcome"]
    rows = ([pair[column] for column in header] for pair in chain(first, pairs))
    if disk.is_named(name):
        stream.write("\ufeff")  # for Excel, since any later row may go beyond ASCII
    write_csv(stream, header, rows, delimiter="\t" if Path(name or "").suffix.lower() == ".tsv" else ",")


def _show(connection: Connection, arguments: Namespace) -> None:
    most = arguments.limit or _ROWS_SHOWN
    pairs = list(_each_pair(connection, arguments, most + 1))
    if not pairs:
        display.say("No stored pair matches.")
        return
    header = _header(pairs[0])
    rows = (["" if pair[name] is None else str(pair[name]) for name in header] for pair in pairs[:most])
    left = [place for place, name in enumerate(header) if name in _TEXT_COLUMNS]
    display.print_table(header, rows, left=left)
    if len(pairs) > most:
        display.say(f"There are more. Go on with --after {pairs[most - 1]['row']}, or give --output FILE.")
