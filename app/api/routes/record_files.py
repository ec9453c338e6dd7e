"""Observations, outcomes and corrections as files, and a first look at any file."""

from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

from fastapi import APIRouter
from pydantic import BaseModel

from ...files import ReadOptions
from ...service import ServiceApart
from ..describe import Content, FileForm, Schema, own_body, problems
from ..http.auth import Access, allow
from ..http.request import FORM, ApiRequest
from ..paths import CALIBRATOR, Name
from ..schemas.records import FileCorrectionsReply, FileObservationsReply, FileOutcomesReply, FilePreview
from ..uploads import records
from ..uploads.previews import PreviewOptions, preview_form
from ..uploads.receive import spooled_form, worker_of
from .online import Wait

router = APIRouter(tags=["records"])
_Stored = TypeVar("_Stored")


def _form(title: str, holds: str, example: str, *options: type[BaseModel]) -> Schema:
    form = FileForm(title, "A file, with any option for reading it.", holds, (*options, ReadOptions))
    return own_body(Content(FORM, form, {"file": example}))


@router.post(
    CALIBRATOR + "/observations/file",
    openapi_extra=_form(
        "ObservationsForm", "The table of pairs.", "id,prediction,outcome\norder-20,3.1,3.0\n"
    ),
)
@allow(Access.CLIENT)
async def add_observations_file(request: ApiRequest, name: Name, wait: Wait = False) -> FileObservationsReply:
    """Append the pairs of a file, all or none.

    Rows with no id column get ids made from the file's values, so sending any file twice changes nothing.
    """
    receipt, reading = await _store(request, name, records.store_observations)
    await request.service.follow_pairs(name, receipt, wait)
    return FileObservationsReply.model_validate(vars(receipt) | vars(reading))


@router.post(
    CALIBRATOR + "/outcomes/file",
    openapi_extra=_form("OutcomesForm", "The table of ids and outcomes.", "id,outcome\norder-17,2.9\n"),
)
@allow(Access.CLIENT)
async def add_outcomes_file(request: ApiRequest, name: Name, wait: Wait = False) -> FileOutcomesReply:
    """Give the outcomes of earlier predictions in a file, all or none. A repeat changes nothing."""
    receipt, reading = await _store(request, name, records.store_outcomes)
    await request.service.follow_pairs(name, receipt, wait)
    return FileOutcomesReply.model_validate(vars(receipt) | vars(reading))


@router.post(
    CALIBRATOR + "/corrections/file",
    openapi_extra=_form("CorrectionsForm", "The table of ids and outcomes.", "id,outcome\norder-20,3.2\n"),
)
@allow(Access.CLIENT)
async def correct_outcomes_file(request: ApiRequest, name: Name, wait: Wait = False) -> FileCorrectionsReply:
    """Replace the outcomes of stored pairs with those in a file, all or none. A repeat changes nothing."""
    corrected, reading = await _store(request, name, records.store_corrections)
    await request.service.follow_corrections(name, corrected, wait)
    return FileCorrectionsReply.model_validate(vars(corrected) | vars(reading))


@router.post(
    "/v1/files/preview",
    responses=problems(503),
    openapi_extra=_form("PreviewForm", "Any table.", "order,y_pred,actual\nA-17,2.5,2.9\n", PreviewOptions),
)
async def preview_file(request: ApiRequest) -> FilePreview:
    """Get a file's headers, first rows and guessed roles. Nothing is stored."""
    async with spooled_form(request) as path:
        return await worker_of(request).run(
            preview_form, _content_type(request), request.service.limits, path
        )


async def _store(
    request: ApiRequest, name: str, store: Callable[[ServiceApart, str, bytes, Path], _Stored]
) -> _Stored:
    async with spooled_form(request) as path:
        return await worker_of(request).run(store, request.service.apart, name, _content_type(request), path)


def _content_type(request: ApiRequest) -> bytes:
    return request.header_bytes.get(b"content-type", b"")
