"""Read a file on this machine, for one version of a calibrator."""

import sys
from argparse import Namespace
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, TypeVar

from . import disk, display
from .connection import Reply
from .failures import misuse
from .flags import FILE_OPTIONS, flag_of, given, with_flags
from .inputs import INPUTS

if TYPE_CHECKING:
    from ..files.results import FileValues

_Table = TypeVar("_Table", bound="FileValues")

_MAX_BYTES = 1 << 31  # after unpacking; the whole file is held in memory


def options_for(arguments: Namespace, version: Reply) -> dict[str, Any]:
    """A column with an input's usual name is read only if the calibrator takes it and no flag gives it."""
    options = given(arguments, FILE_OPTIONS)
    for each in INPUTS:
        is_constant = getattr(arguments, each.role, None) is not None
        is_named = any(other.option in options for other in INPUTS if other.kind == each.kind)
        if is_constant and is_named:
            raise misuse(f"Give {flag_of(each.role)} or {flag_of(each.option)}, not both.")
        is_unwanted = version["n_observations"] and not each.is_in(version)
        if (is_constant or is_unwanted) and not is_named:
            options[each.ignored_by] = True
    return options


def takes_bands(version: Reply) -> bool:
    return bool(version["settings"]["method"] == "smooth")


def read_file(reader: Callable[..., _Table], name: str, options: dict[str, Any], **more: Any) -> _Table:
    """Call one of the readers of `files`, and show its notes. `more` are its own arguments."""
    from pydantic import ValidationError

    from ..files import ReadOptions

    try:
        checked = ReadOptions(**options)
    except ValidationError as error:
        first = error.errors()[0]
        flag = "".join(f"{flag_of(str(part))}: " for part in first["loc"])
        raise misuse(f"{flag}{with_flags(first['msg'].removeprefix('Value error, '))}.") from None
    with disk.input_file(name) as path, display.progress("Reading"):
        table = reader(path, checked, max_bytes=_MAX_BYTES, max_rows=sys.maxsize, **more)
    display.note(display.columns_line(table.headers))
    for line in table.notes:
        display.note(f"Note: {with_flags(line)}")
    return table
