"""Probes and metrics."""

import asyncio
from contextlib import suppress

from fastapi import Request
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4
from starlette.responses import Response

from ...errors import UnavailableError
from ...service import queries
from ..call import ThisCall, json_reply
from ..endpoints import Access, Routes
from ..http.connection import is_stopping
from ..schemas.replies import Liveness, Readiness

route = Routes("server")
_TEXT = {"responses": {"200": {"content": {"text/plain": {"schema": {"type": "string"}}}}}}


@route("GET", "/health/live", access=Access.OPEN, reply=Liveness)
async def get_liveness() -> Response:
    """Check that the process answers."""
    return json_reply(Liveness(status="ok"))


@route("GET", "/health/ready", access=Access.OPEN, reply=Readiness, errors=(503,))
async def get_readiness(call: ThisCall, request: Request) -> Response:
    """Check that the process takes requests.

    A database outage does not fail this probe: it would take every replica out of rotation at once, while
    each can still predict. It fails once the process has been told to stop.
    """
    if is_stopping(request.scope):
        raise UnavailableError("stopping", "This server is stopping. Send requests to another, or retry.")
    return json_reply(Readiness(status="ok", database="up" if call.service.database_up else "down"))


@route("GET", "/metrics", access=Access.CLIENT, more=_TEXT)
async def get_metrics(call: ThisCall) -> Response:
    """Get metrics in Prometheus's text format."""
    service, calibrators = call.service, None
    if service.database_up:
        with suppress(UnavailableError):
            calibrators, _ = await service.query(queries.page, "", service.limits.max_calibrators)
    call.accounts.flush()
    text = await asyncio.to_thread(call.accounts.metrics.render, calibrators)
    return Response(text, media_type=CONTENT_TYPE_PLAIN_0_0_4)
