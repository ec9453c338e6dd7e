"""Read a file for a calibrator, and send its rows in batches."""

import re
import time
from argparse import Namespace
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import orjson

from . import disk, display
from .connection import JSON, Connection, Reply
from .failures import CommandError, Exit, misuse
from .flags import FILE_OPTIONS, flag_of, given, with_flags

if TYPE_CHECKING:
    from ..files import FileRows

_BATCH_ROWS = 10_000  # Well within the server's default limits, and quick enough to show progress.
_TOO_LARGE = ("too_many_predictions", "body_too_large")
_PAUSES = (1, 2, 4)  # Seconds before each new try.
_INDEXED = re.compile(r"\b(prediction|outcome|group|scale|id|band_lower|band_upper|timestamp)s\[(\d+)\]")


def find_version(connection: Connection, name: str, number: int | None, *, served: bool) -> Reply:
    """That version; or with no number the served one, or else the newest."""
    history = connection.json("GET", f"/{name}/versions", "versions")
    if number is None:
        number = (served and history["pinned_version"]) or history["latest_version"]
    kept: dict[int, Reply] = {version["version"]: version for version in history["versions"]}
    if number not in kept:
        detail = f"'{name}' has no version {number}. It keeps {', '.join(map(str, sorted(kept)))}."
        raise CommandError(Exit.REFUSED, "unknown_version", detail)
    return kept[number]


def read_file(
    name: str, arguments: Namespace, version: Reply, *, need_outcome: bool, bands: bool = False
) -> "FileRows":
    """A column named `group` or `scale` is read only if the calibrator takes one and no flag gives it."""
    from pydantic import ValidationError

    from ..files import ReadOptions, read_rows

    options = given(arguments, FILE_OPTIONS)
    for role in ("group", "scale"):
        constant = getattr(arguments, role, None) is not None
        if constant and f"{role}_column" in options:
            raise misuse(f"Give --{role} or --{role}-column, not both.")
        unwanted = version["n_observations"] and not version[f"has_{role}s"]
        if (constant or unwanted) and f"{role}_column" not in options:
            options[f"ignore_{role}"] = True
    try:
        checked = ReadOptions(**options)
    except ValidationError as error:
        first = error.errors()[0]
        flag = "".join(f"{flag_of(str(part))}: " for part in first["loc"])
        raise misuse(f"{flag}{with_flags(first['msg'].removeprefix('Value error, '))}.") from None
    with disk.input_file(name) as path, display.progress("Reading"):
        table = read_rows(path, checked, need_outcome=need_outcome, bands=bands)
    display.note(display.columns_line(table.headers))
    for line in table.notes:
        display.note(f"Note: {with_flags(line)}")
    return table


def columns_of(table: "FileRows") -> dict[str, Any]:
    """The file's values under the API's names."""
    return dict(table.values)


def check_columns(columns: dict[str, Any], version: Reply, *cures: str) -> None:
    """The server would refuse these too, but in the words of JSON. A cure is a flag with {} for the role."""
    for role in ("group", "scale") if version["n_observations"] else ():
        flags = " or ".join(cure.format(role) for cure in cures)
        if version[f"has_{role}s"] and f"{role}s" not in columns:
            detail = f"This calibrator has {role}s, so each row needs one. Give {flags}."
            raise CommandError(Exit.REFUSED, f"{role}s_required", detail)
        if f"{role}s" in columns and not version[f"has_{role}s"]:
            detail = f"This calibrator has no {role}s. Leave out {flags}."
            raise CommandError(Exit.REFUSED, f"{role}s_unexpected", detail)


@dataclass
class Batches:
    """Iterate for the body of each reply. Rows before `done` are answered; those up to `stop` were sent.

    `fields` go into every request. `repeatable` means that sending a batch twice does no harm.
    """

    connection: Connection
    path: str
    columns: dict[str, Any]
    where: Callable[[int], str]
    repeatable: bool
    fields: dict[str, Any] = field(default_factory=dict)
    done: int = 0
    stop: int = 0

    def __len__(self) -> int:
        return len(self.columns["predictions"])

    def __iter__(self) -> Iterator[bytes]:
        size = _BATCH_ROWS
        pauses = iter(_PAUSES)
        in_doubt = False
        while self.done < len(self):
            self.stop = min(self.done + size, len(self))
            try:
                yield self._send()
            except CommandError as error:
                in_doubt = error.in_doubt = in_doubt or error.in_doubt  # an earlier try may have landed
                if error.code in _TOO_LARGE and self.stop - self.done > 1:
                    size = (self.stop - self.done) // 2  # the operator has lowered a limit
                elif error.passing and self.repeatable and (pause := next(pauses, None)):
                    time.sleep(pause)
                else:
                    error.detail = _INDEXED.sub(self._place, error.detail)
                    raise
            else:
                self.done = self.stop
                pauses = iter(_PAUSES)
                in_doubt = False

    def _send(self) -> bytes:
        rows = {name: values[self.done : self.stop] for name, values in self.columns.items()}
        body = orjson.dumps(rows | self.fields, option=orjson.OPT_SERIALIZE_NUMPY)
        return self.connection.content("POST", self.path, content=body, headers=JSON)

    def _place(self, found: re.Match[str]) -> str:
        return f"The {found[1]} in {self.where(self.done + int(found[2]))}"


def report_conflicts(ids: list[str]) -> Exit:
    """Rows that lost to an earlier record under their id were not stored, so the work is not all done."""
    if not ids:
        return Exit.DONE
    shown = ", ".join(map(repr, ids[:5])) + (", ..." if len(ids) > 5 else "")
    display.note(
        f"Not stored: {display.counted(len(ids), 'row')} whose id is already stored with other values "
        f"({shown}). Each row needs an id of its own."
    )
    return Exit.PARTLY_DONE
