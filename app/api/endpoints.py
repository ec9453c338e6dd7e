"""The one list of routes. The gateway takes each route's key from it, and FastAPI its handler."""

import inspect
import re
from collections.abc import Awaitable, Callable, Iterable
from dataclasses import dataclass, field
from enum import IntEnum
from functools import cached_property
from typing import Any, TypeVar

from pydantic import BaseModel
from starlette.responses import Response
from starlette.routing import compile_path

CALIBRATORS = "/v1/calibrators"
CALIBRATOR = CALIBRATORS + "/{name}"

Handler = Callable[..., Awaitable[Response]]
_Handler = TypeVar("_Handler", bound=Handler)


class Access(IntEnum):
    """What a route needs, or a key gives. Each level opens those below it."""

    OPEN = 0
    CLIENT = 1
    ADMIN = 2


@dataclass(frozen=True, eq=False)
class Endpoint:
    """A route. The handler's name is its operation id, and its docstring its description.

    `errors` are the statuses beyond those that follow from the key, the name and the body. A `direct`
    handler is called without FastAPI when there is no query. `more` is merged into the OpenAPI operation.
    """

    method: str
    path: str
    handler: Handler
    tag: str | None
    access: Access = Access.ADMIN
    body: type[BaseModel] | None = None
    example: Any = None
    reply: type[BaseModel] | None = None
    status: int = 200
    errors: tuple[int, ...] = ()
    direct: bool = False
    more: dict[str, Any] = field(default_factory=dict)

    @cached_property
    def pattern(self) -> re.Pattern[str]:
        """Matches the paths of this route."""
        return compile_path(self.path)[0]

    @cached_property
    def query_names(self) -> list[str]:
        """The handler's keyword-only parameters."""
        parameters = inspect.signature(self.handler).parameters.values()
        return [parameter.name for parameter in parameters if parameter.kind is parameter.KEYWORD_ONLY]


class Routes:
    """The endpoints of one module. With no tag they stay out of the schema."""

    def __init__(self, tag: str | None) -> None:
        self._tag = tag
        self.endpoints: list[Endpoint] = []

    def __call__(self, method: str, path: str, **options: Any) -> Callable[[_Handler], _Handler]:
        """Register a handler. It needs an admin key unless `access` says otherwise."""

        def register(handler: _Handler) -> _Handler:
            self.endpoints.append(Endpoint(method, path, handler, self._tag, **options))
            return handler

        return register


class Directory:
    """Finds a request's endpoint."""

    def __init__(self, endpoints: Iterable[Endpoint]) -> None:
        self._named: dict[str, dict[str, Endpoint]] = {}
        self._others: list[Endpoint] = []
        for endpoint in endpoints:
            if endpoint.path.startswith(CALIBRATOR):
                self._named.setdefault(endpoint.path.removeprefix(CALIBRATOR), {})[endpoint.method] = endpoint
            else:
                self._others.append(endpoint)

    def find(self, path: str) -> tuple[dict[str, Endpoint], str | None]:
        """The path's endpoints by method, and the calibrator that it names."""
        if path.startswith(CALIBRATORS + "/"):
            name, slash, rest = path[len(CALIBRATORS) + 1 :].partition("/")
            return self._named.get(slash + rest, {}) if name else {}, name
        return {
            endpoint.method: endpoint for endpoint in self._others if endpoint.pattern.fullmatch(path)
        }, None
