"""Routes in a model's request path, and the monitor that they feed."""

from typing import Annotated, TypeAlias

import orjson
from fastapi import Query
from starlette.responses import Response

from ...core.monitor import MonitorReport
from ...service import queries
from ...service.entries import Observations, Outcomes, Rows
from ..call import Name, ThisCall, json_reply
from ..endpoints import CALIBRATOR, Access, Routes
from ..schemas.answers import PredictReply
from ..schemas.replies import ObservationsReply, OutcomesReply
from ..schemas.requests import ObservationsRequest, OutcomesRequest, PredictRequest

route = Routes("online")
_Wait: TypeAlias = Annotated[bool, Query(description="Return only once the newest table holds these pairs.")]
_HOT = {"access": Access.CLIENT, "direct": True}
_OBSERVATIONS_FIELDS = tuple(ObservationsReply.model_fields)


@route(
    "POST",
    CALIBRATOR + "/predict",
    body=PredictRequest,
    example={"predictions": [2.5], "ids": ["order-17"]},
    reply=PredictReply,
    errors=(429,),
    **_HOT,
)
async def predict(call: ThisCall, name: Name) -> Response:
    """Get a calibrated point, a Venn-Abers range and an interval for each prediction.

    All results of one reply come from one version. With `ids`, each prediction and its interval are
    stored before the reply; a repeat keeps the first record.
    """
    body = await call.json(PredictRequest)
    rows, online = Rows(body.predictions, body.groups, body.scales, body.ids), call.service.online
    return json_reply(
        await online.predict(name, call.caller, rows, body.version, body.alpha, body.interval_type)
    )


@route(
    "POST",
    CALIBRATOR + "/outcomes",
    body=OutcomesRequest,
    example={"ids": ["order-17"], "outcomes": [2.9]},
    reply=OutcomesReply,
    **_HOT,
)
async def add_outcomes(call: ThisCall, name: Name, *, wait: _Wait = False) -> Response:
    """Give the outcomes of earlier predictions, by id.

    Each joined pair becomes an observation, and is scored against the interval that was served for it.
    A repeat changes nothing.
    """
    body = await call.json(OutcomesRequest)
    receipt = await call.service.online.join(name, Outcomes(body.ids, body.outcomes), wait)
    return json_reply(orjson.dumps(receipt))


@route(
    "POST",
    CALIBRATOR + "/observations",
    body=ObservationsRequest,
    example={"predictions": [3.1, 7.4], "outcomes": [3.0, 8.2], "ids": ["order-18", "order-19"]},
    reply=ObservationsReply,
    **_HOT,
)
async def add_observations(call: ThisCall, name: Name, *, wait: _Wait = False) -> Response:
    """Append pairs.

    They are stored durably before the reply, and the table follows within about a second.
    """
    body = await call.json(ObservationsRequest)
    entry = Observations(Rows(body.predictions, body.groups, body.scales, body.ids), body.outcomes)
    receipt = await call.service.online.observe(name, call.caller, entry, wait)
    return json_reply(orjson.dumps({field: getattr(receipt, field) for field in _OBSERVATIONS_FIELDS}))


@route("GET", CALIBRATOR + "/monitor", access=Access.CLIENT, reply=MonitorReport)
async def get_monitor(call: ThisCall, name: Name) -> Response:
    """Report realised coverage, width, bias and drift.

    No outcome is scored against a table that has seen it.
    """
    return json_reply(await call.service.query(queries.monitor, name))


@route("POST", CALIBRATOR + "/monitor/reset", reply=MonitorReport)
async def reset_drift(call: ThisCall, name: Name) -> Response:
    """Clear the drift alarm.

    The outcomes that follow are taken as the new normal. Coverage figures stay.
    """
    await call.service.reset_drift(name)
    return await get_monitor(call, name)
