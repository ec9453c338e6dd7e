"""Blocking readers of a calibration's body: JSON, an export, or a form with a file."""

from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import NamedTuple, TypeVar

import numpy as np
from pydantic import ValidationError

from ...core.pairs import Pairs, first_outside
from ...core.settings import Settings
from ...errors import InvalidInputError
from ...files import ReadOptions, read_pairs
from ...limits import Limits
from ...service import Submission
from ..schemas.replies import FileColumns
from ..schemas.requests import CalibrateRequest, Export, PairsRequest
from ..validation import explain, parse, unknown
from .multipart import FILE_FIELD, split_form

FORM_FIELDS = [FILE_FIELD, *Settings.model_fields, *ReadOptions.model_fields]

_Body = TypeVar("_Body", bound=PairsRequest)


class FileReport(NamedTuple):
    """How a file was read."""

    notes: Sequence[str]
    columns: FileColumns
    skipped_rows: int


def read_calibration(limits: Limits, source: bytes | Path) -> tuple[Submission, None]:
    """The body of calibrate."""
    body, pairs = _read(CalibrateRequest, limits, source)
    return Submission(pairs, body.settings or Settings()), None


def read_export(limits: Limits, source: bytes | Path) -> tuple[Submission, None]:
    """The body of import."""
    body, pairs = _read(Export, limits, source)
    return Submission(pairs, body.settings, "import", body.multiplier), None


def _read(model: type[_Body], limits: Limits, source: bytes | Path) -> tuple[_Body, Pairs]:
    text = source if isinstance(source, bytes) else source.read_bytes()
    body = parse(model, text, limits.max_observations, "too_many_observations")
    del text
    predictions = np.fromiter(body.predictions, np.float64, len(body.predictions))
    outcomes = np.fromiter(body.outcomes, np.float64, len(body.outcomes))
    return body, Pairs.of(predictions, outcomes, **body.optional_columns())


def read_form(content_type: bytes, limits: Limits, source: Path) -> tuple[Submission, FileReport]:
    """The body of calibrate/file."""
    path = source.with_name("file")
    settings, options = _options(split_form(content_type, source, path))
    table = read_pairs(path, options, max_bytes=limits.max_upload_bytes, max_rows=limits.max_observations)
    if found := first_outside(table.outcomes, settings):
        raise InvalidInputError(
            "outcome_out_of_bounds",
            f"The outcome in {table.where(found[0])} {found[1]}; mend the outcome or the bound.",
        )
    pairs = Pairs.of(table.predictions, table.outcomes, table.groups, table.scales)
    report = FileReport(table.notes, FileColumns(**asdict(table.columns)), table.skipped_rows)
    return Submission(pairs, settings), report


def _options(form: dict[str, str]) -> tuple[Settings, ReadOptions]:
    for key in form:
        if key not in FORM_FIELDS:
            raise unknown("form field", key, FORM_FIELDS)
    # A form has no null: people leave a field empty, and generated clients write their word for it.
    given = {
        key: text.strip() for key, text in form.items() if text.strip().lower() not in ("", "null", "none")
    }
    try:
        return (
            Settings.model_validate(
                {key: given[key] for key in Settings.model_fields if key in given}, strict=False
            ),
            ReadOptions.model_validate({key: form[key] for key in ReadOptions.model_fields if key in form}),
        )
    except ValidationError as error:
        raise explain(error, FORM_FIELDS) from None
