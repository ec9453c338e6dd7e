"""Routes that list, describe, change, judge and remove calibrators."""

from typing import Annotated

from fastapi import Query
from starlette.responses import Response

from ...core.evaluation import Evaluation, EvaluationOptions
from ...service import queries
from ...service.revise import Change
from ..call import Name, ThisCall, json_reply
from ..endpoints import CALIBRATOR, CALIBRATORS, Access, Routes
from ..schemas.replies import Calibrator, CalibratorPage, KeptVersion, VersionList
from ..schemas.requests import UpdateRequest

route = Routes("manage")


@route("GET", CALIBRATORS, access=Access.CLIENT, reply=CalibratorPage, errors=(422, 503))
async def list_calibrators(
    call: ThisCall,
    *,
    after: Annotated[
        str, Query(max_length=128, pattern="^[A-Za-z0-9._-]*$", description="Start after this name.")
    ] = "",
    limit: Annotated[int, Query(ge=1, le=1000, description="The most calibrators on the page.")] = 100,
) -> Response:
    """List the calibrators with their health."""
    found, total = await call.service.query(queries.page, after, limit + 1)
    page = [Calibrator.of(description) for description in found[:limit]]
    following = page[-1].name if len(found) > limit else None
    return json_reply(CalibratorPage(calibrators=page, total=total, next_after=following))


@route("GET", CALIBRATOR, access=Access.CLIENT, reply=Calibrator)
async def get_calibrator(call: ThisCall, name: Name) -> Response:
    """Describe a calibrator."""
    return json_reply(Calibrator.of(await call.service.describe(name)))


@route("GET", CALIBRATOR + "/versions", access=Access.CLIENT, reply=VersionList)
async def list_versions(call: ThisCall, name: Name) -> Response:
    """List the kept versions.

    These are the last 10 made by calibrate, import or a settings change, the last 10 made by the stream,
    and the pinned one.
    """
    head, kept = await call.service.query(queries.history, name)
    numbers = {"latest_version": head.latest_version, "pinned_version": head.pinned_version}
    return json_reply(VersionList(name=name, versions=[*map(KeptVersion.of, kept)], **numbers))


@route(
    "PATCH",
    CALIBRATOR,
    body=UpdateRequest,
    example={"settings": {"alpha": 0.2}},
    reply=Calibrator,
    errors=(409,),
)
async def update_calibrator(call: ThisCall, name: Name) -> Response:
    """Change settings, or set or clear the pin.

    Pinning an earlier version rolls back a bad calibrate. Pairs keep arriving behind a pin.
    """
    body = await call.json(UpdateRequest)
    settings = body.settings.model_dump(exclude_unset=True) if body.settings else {}
    change = Change(settings, "pinned_version" in body.model_fields_set, body.pinned_version)
    return json_reply(Calibrator.of(await call.service.change(name, change)))


@route(
    "POST",
    CALIBRATOR + "/evaluate",
    body=EvaluationOptions,
    example={"n_splits": 5},
    reply=Evaluation,
    errors=(409,),
    more={"requestBody": {"required": False}},
)
async def evaluate(call: ThisCall, name: Name) -> Response:
    """Compare SC-CP with split conformal, Mondrian and CQR on the stored pairs.

    It runs seeded splits in a process of its own, and changes nothing.
    """
    options = await call.json(EvaluationOptions) if call.has_body else EvaluationOptions()
    return json_reply(await call.service.evaluate(name, options))


@route("DELETE", CALIBRATOR, status=204)
async def delete_calibrator(call: ThisCall, name: Name) -> Response:
    """Remove a calibrator with all its pairs, versions and ids."""
    await call.service.delete(name)
    return Response(status_code=204)
