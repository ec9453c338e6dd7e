"""Routes that take or give a whole calibration."""

import asyncio
from collections.abc import AsyncIterator
from functools import partial
from typing import Annotated

import orjson
from fastapi import Query
from starlette.responses import Response, StreamingResponse

from ...core.advice import FitWarning
from ...service import queries
from ..call import JSON, Name, ThisCall, json_reply
from ..endpoints import CALIBRATOR, Routes
from ..schemas.replies import Calibrator, FileCalibrator
from ..schemas.requests import MAX_VERSION, CalibrateRequest, Export
from ..uploads.multipart import FIELD_BYTES
from ..uploads.receive import calibrate_from
from ..uploads.submissions import read_calibration, read_export, read_form

route = Routes("calibrate")
FORM = "multipart/form-data"
_VALUES_AT_ONCE = 16_384
_PAIRS = {
    "predictions": [day / 2 for day in range(1, 61)],
    "outcomes": [day / 2 + (day * 7 % 5 - 2) / 4 for day in range(1, 61)],
    "settings": {"alpha": 0.1, "outcome_min": 0},
}
_FORM_BODY = {"required": True, "content": {FORM: {"schema": {"$ref": "#/components/schemas/CalibrateForm"}}}}


@route(
    "POST", CALIBRATOR + "/calibrate", body=CalibrateRequest, example=_PAIRS, reply=Calibrator, errors=(429,)
)
async def calibrate(call: ThisCall, name: Name) -> Response:
    """Create the calibrator, or replace its pairs and settings.

    Returns once the new table is stored and served. It clears the pin, the monitor and the ids of the
    pairs that it replaces. Predictions that await an outcome stay.
    """
    call.require_type(JSON)
    return json_reply(Calibrator.of((await calibrate_from(call, name, read_calibration))[0]))


@route(
    "POST",
    CALIBRATOR + "/calibrate/file",
    reply=FileCalibrator,
    errors=(413, 415, 429),
    more={"requestBody": _FORM_BODY},
)
async def calibrate_file(call: ThisCall, name: Name) -> Response:
    """Calibrate from a file.

    It may be CSV, TSV, xlsx, Parquet, JSON or JSON Lines, or gzipped text. The least that works is the
    header `prediction,outcome` and rows such as `1.2,1.0`.
    """
    call.require_type(FORM)
    read = partial(read_form, call.headers[b"content-type"])
    description, (notes, fields) = await calibrate_from(
        call, name, read, always_apart=True, slack=FIELD_BYTES
    )
    reply = FileCalibrator.of(description, **fields)
    reply.warnings = [*reply.warnings, *(FitWarning(code="file_note", detail=note) for note in notes)]
    return json_reply(reply)


@route("GET", CALIBRATOR + "/export", reply=Export)
async def export_calibrator(
    call: ThisCall,
    name: Name,
    *,
    version: Annotated[
        int | None, Query(ge=1, le=MAX_VERSION, description="A kept version to export.")
    ] = None,
) -> Response:
    """Export the settings and pairs.

    By default these are the pinned version's or, with no pin, every acknowledged pair in the window.
    Ids, pending predictions and the monitor are not exported.
    """
    content = await call.service.bulk_query(queries.content, name, version)
    return StreamingResponse(_export_json(content), media_type=JSON)


@route(
    "POST",
    CALIBRATOR + "/import",
    body=Export,
    example={"format": "sccp-export", "format_version": 1, **_PAIRS},
    reply=Calibrator,
    errors=(429,),
)
async def import_calibrator(call: ThisCall, name: Name) -> Response:
    """Calibrate from an export.

    The calibrator then gives the same answers as the one that was exported.
    """
    call.require_type(JSON)
    return json_reply(Calibrator.of((await calibrate_from(call, name, read_export))[0]))


async def _export_json(content: queries.Content) -> AsyncIterator[bytes]:
    """A piece at a time, so that other requests get their turn."""
    opening = {"format": "sccp-export", "format_version": 1, "settings": content.settings.model_dump()}
    yield orjson.dumps({**opening, "multiplier": content.multiplier})[:-1]
    pairs = content.pairs
    for column in ("predictions", "outcomes", "groups", "scales"):
        if getattr(pairs, column) is None:
            yield b',"%b":null' % column.encode()
            continue
        yield b',"%b":[' % column.encode()
        for first in range(0, len(pairs), _VALUES_AT_ONCE):
            part = pairs[first : first + _VALUES_AT_ONCE]
            values = part.group_labels() if column == "groups" else getattr(part, column).tolist()
            yield (b"," if first else b"") + orjson.dumps(values)[1:-1]
            await asyncio.sleep(0)
        yield b"]"
    yield b"}"
