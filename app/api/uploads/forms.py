"""What every form with a file needs: its options, and refusals that name a line and not an index."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Generic, NamedTuple, TypeVar

from pydantic import BaseModel, ValidationError

from ...errors import InvalidInputError
from ...files import ReadOptions
from ...files.results import FileValues
from ..validation import explain, unknown
from .multipart import FILE_FIELD, split_form

_Own = TypeVar("_Own", bound=BaseModel)
_ITEM = re.compile(r"(\w+)s\[([0-9]+)\]")


class NoOptions(BaseModel):
    """For a form that has only the options for reading its file."""


class Form(NamedTuple, Generic[_Own]):
    """A file on disk, the options of its route, and those for reading it."""

    path: Path
    own: _Own
    options: ReadOptions


def open_form(content_type: bytes, source: Path, model: type[_Own]) -> Form[_Own]:
    """Split a stored body. `model` has the route's own fields."""
    path = source.with_name("file")
    fields = split_form(content_type, source, path)
    known = [FILE_FIELD, *model.model_fields, *ReadOptions.model_fields]
    for key in fields:
        if key not in known:
            raise unknown("form field", key, known)
    # A form has no null: people leave a field empty, and generated clients write their word for it.
    own = {
        key: text.strip()
        for key, text in fields.items()
        if key in model.model_fields and text.strip().lower() not in ("", "null", "none")
    }
    reading = {key: fields[key] for key in ReadOptions.model_fields if key in fields}
    try:
        return Form(path, model.model_validate(own, strict=False), ReadOptions.model_validate(reading))
    except ValidationError as error:
        raise explain(error, known) from None


@contextmanager
def naming_lines(table: FileValues) -> Iterator[None]:
    """Turn a refusal about `outcomes[15]` into one about "The outcome in line 17"."""
    try:
        yield
    except InvalidInputError as error:
        if (item := _ITEM.match(error.detail)) is None:
            raise
        detail = f"The {item[1]} in {table.where(int(item[2]))}{error.detail[item.end() :]}"
        raise InvalidInputError(error.code, detail) from None
