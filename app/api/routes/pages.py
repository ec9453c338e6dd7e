"""The schema, and the static pages."""

import orjson
from fastapi import Request
from starlette.responses import Response

from app.api.call import json_reply
from app.api.endpoints import Access, Routes

route = Routes(None)


@route("GET", "/openapi.json", access=Access.OPEN)
async def get_schema(request: Request) -> Response:
    """The OpenAPI schema."""
    return json_reply(orjson.dumps(request.app.openapi()))
