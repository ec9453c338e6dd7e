"""What is checked between FastAPI's choice of a route and its handler: the key, the address and the body."""

from collections.abc import Sequence
from types import NoneType, UnionType
from typing import Any, Union, get_args, get_origin
from urllib.parse import parse_qsl

from fastapi import params
from fastapi.dependencies.utils import get_flat_params
from fastapi.routing import APIRoute, request_response
from pydantic import BaseModel
from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import BaseRoute, Match
from starlette.types import Receive, Scope, Send

from ...errors import InvalidInputError, NotFoundError, quoted
from ...names import MAX_NAME_LENGTH, NAME
from ..paths import CALIBRATOR
from ..validation import unknown
from .auth import Access, AccessCheck, access_of
from .problems import WrongMethodError
from .request import ApiRequest

REQUEST_KEY = "sccp.request"
"""Where the gateway leaves the `ApiRequest` in the scope."""


def body_model(route: APIRoute) -> type[BaseModel] | None:
    """The model of the handler's JSON body parameter, if it has one: `Model` or `Model | None`."""
    if route.body_field is None or isinstance(route.body_field.field_info, params.Form):
        return None
    model, *others = _kinds(route.body_field.field_info.annotation)
    is_model = not others and isinstance(model, type) and issubclass(model, BaseModel)
    # FastAPI makes up a model around several body parameters, and then reads their values from a dict.
    return model if is_model and not route._embed_body_fields else None


def _kinds(annotation: Any) -> list[Any]:
    """The types that an annotation allows, beside None."""
    is_union = get_origin(annotation) in (Union, UnionType)
    return [kind for kind in get_args(annotation) if kind is not NoneType] if is_union else [annotation]


class CheckedRoute(BaseRoute):
    """An ordinary FastAPI route, behind the checks. FastAPI would read a body before any dependency."""

    def __init__(self, route: APIRoute, access_check: AccessCheck) -> None:
        self.route = route
        self._access_check = access_check
        self._access = access_of(route)
        self._names_calibrator = route.path.startswith(CALIBRATOR)
        self._query_is_list = {
            field.alias: any(
                get_origin(kind) in (list, set, tuple) for kind in _kinds(field.field_info.annotation)
            )
            for field in get_flat_params(route.dependant)
            if isinstance(field.field_info, params.Query)
        }
        self._body_model = body_model(route)
        self._needs_body = route.body_field is not None and route.body_field.field_info.is_required()
        self._handler = route.get_route_handler()
        self._app = request_response(self._answer)

    def matches(self, scope: Scope) -> tuple[Match, Scope]:
        return self.route.matches(scope)

    async def handle(self, scope: Scope, receive: Receive, send: Send) -> None:
        await self._app(scope, receive, send)

    def admit(self, request: ApiRequest, path_parameters: dict[str, str]) -> None:
        """Refuse a request by its head alone."""
        scope = request.scope
        request.route_label = self.route.path
        request.caller = self._access_check.admit(self._access, scope["path"], request.header_bytes)
        if self._names_calibrator and not NAME.fullmatch(path_parameters["name"]):
            raise InvalidInputError(
                "invalid_name",
                f"A calibrator's name is 1 to {MAX_NAME_LENGTH} of A-Z a-z 0-9 . _ - "
                "and starts with a letter or digit.",
            )
        if scope["query_string"] and self.route.path.startswith("/v1/"):
            self._check_query(scope["query_string"].decode("latin-1"))

    def _check_query(self, query: str) -> None:
        """FastAPI would ignore an unknown parameter, and all but the last value of a repeated one."""
        first_values: dict[str, str] = {}
        for key, value in parse_qsl(query, keep_blank_values=True):
            if key not in self._query_is_list:
                raise unknown("query parameter", key, self._query_is_list)
            if first_values.setdefault(key, value) != value and not self._query_is_list[key]:
                raise InvalidInputError(
                    "invalid_request", f"The query has {quoted(key)} twice, with different values. Send one."
                )

    async def _answer(self, plain: Request) -> Response:
        request: ApiRequest = plain.scope[REQUEST_KEY]
        self.admit(request, plain.path_params)
        if self._body_model is not None and (self._needs_body or request.has_body):
            await request.preload(self._body_model)
        return await self._handler(request)


class NoRoute(BaseRoute):
    """Comes last, and refuses what no route took. Only a caller with a key learns which routes exist."""

    def __init__(self, routes: Sequence[APIRoute], access_check: AccessCheck) -> None:
        self._routes = routes
        self._access_check = access_check

    def matches(self, scope: Scope) -> tuple[Match, Scope]:
        return Match.FULL, {}

    async def handle(self, scope: Scope, receive: Receive, send: Send) -> None:
        self._access_check.admit(Access.CLIENT, scope["path"], scope[REQUEST_KEY].header_bytes)
        at_path = [route for route in self._routes if route.matches(scope)[0] is Match.PARTIAL]
        if at_path:
            raise WrongMethodError([method for route in at_path for method in sorted(route.methods or ())])
        raise NotFoundError("unknown_route", "There is no such route. /docs lists those that there are.")
