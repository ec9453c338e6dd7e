"""The route in a model's request path."""

from fastapi import APIRouter
from starlette.responses import Response

from ...service import Question, TableChoice
from ..describe import Content, own_body, problems
from ..http.auth import Access, allow
from ..http.request import JSON, ApiRequest, json_reply
from ..paths import CALIBRATOR, Name
from ..schemas.answers import PredictReply
from ..schemas.requests import PredictRequest

router = APIRouter(tags=["online"])


@router.post(
    CALIBRATOR + "/predict",
    response_model=PredictReply,
    responses=problems(429),
    openapi_extra=own_body(Content(JSON, PredictRequest, {"predictions": [2.5], "ids": ["order-17"]})),
)
@allow(Access.CLIENT)
async def predict(request: ApiRequest, name: Name) -> Response:
    """Get a calibrated point, a Venn-Abers range and an interval for each prediction.

    All results of one reply come from one version. With `ids`, each prediction and its interval are
    stored before the reply; a repeat keeps the first record.
    """
    # The gateway calls this without FastAPI, so it has no dependency or body parameter.
    body = await request.read_model(PredictRequest)
    choice = TableChoice(body.version, body.alpha, body.interval_type)
    question = Question(body.rows(), body.ids, choice, body.wanted())
    return json_reply(await request.service.predict(name, request.caller, question))
