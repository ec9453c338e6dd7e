"""What every request passes: its id, its key, its route, and at the end its metrics and log line.

This is plain ASGI, and calls the busiest handlers itself, because FastAPI's routing costs several times
as much as a lookup. They are the same handlers that FastAPI calls, so there is one set of rules.
"""

import itertools
import logging
import re
import secrets
import time
from collections.abc import Sequence
from urllib.parse import parse_qsl

from starlette.requests import ClientDisconnect
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from ...errors import InvalidInputError, NotFoundError, RefusalError
from ...logs import Finished
from ...service.service import Service
from ..call import NAME_PATTERN, SCOPE_KEY, Call
from ..endpoints import Access, Directory, Endpoint
from ..validation import unknown
from .auth import Guard
from .problems import WrongMethodError, problem
from .request_log import Accounts

_NAME = re.compile(NAME_PATTERN)
_REQUEST_ID = re.compile(rb"[A-Za-z0-9._-]{1,64}")
_METHODS = frozenset(["GET", "HEAD", "POST", "PUT", "PATCH", "DELETE", "OPTIONS"])
_CLIENT_LEFT = 499
_log = logging.getLogger(__name__)


class _Reply:
    """Sends a reply with the headers that all have, and notes its status."""

    __slots__ = ("_request_id", "_send", "status")

    def __init__(self, send: Send, request_id: bytes) -> None:
        self._send, self._request_id, self.status = send, request_id, 0

    async def send(self, message: Message) -> None:
        if not self.status:
            self.status = message["status"]
            common = ((b"x-request-id", self._request_id), (b"x-content-type-options", b"nosniff"))
            message["headers"] = [*message["headers"], *common]
        await self._send(message)


class Gateway:
    """With `direct` false, every request goes through FastAPI."""

    def __init__(
        self,
        app: ASGIApp,
        endpoints: Sequence[Endpoint],
        guard: Guard,
        service: Service,
        accounts: Accounts,
        direct: bool,
    ) -> None:
        self._app, self._directory, self._guard, self._direct = app, Directory(endpoints), guard, direct
        self._service, self._accounts = service, accounts
        self._id_prefix, self._ids = secrets.token_hex(6).encode(), itertools.count(1)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self._app(scope, receive, send)
            return
        began, headers, method = time.perf_counter(), dict(scope["headers"]), scope["method"]
        request_id = headers.get(b"x-request-id")
        if request_id is None or not _REQUEST_ID.fullmatch(request_id):
            request_id = b"%b-%d" % (self._id_prefix, next(self._ids))
        reply = _Reply(send, request_id)
        methods, name = self._directory.find(scope["path"])
        endpoint = methods.get("GET" if method == "HEAD" else method)
        try:
            caller = self._guard.admit(endpoint.access if endpoint else Access.CLIENT, scope["path"], headers)
            if endpoint is None:
                raise _no_route(methods)
            _check_address(endpoint, name, scope["query_string"])
            call = Call(self._service, self._accounts, caller, headers, receive)
            if endpoint.direct and self._direct and not scope["query_string"]:
                await (await endpoint.handler(call, name))(scope, receive, reply.send)
            else:
                await self._app({**scope, "method": endpoint.method, SCOPE_KEY: call}, receive, reply.send)
        except ClientDisconnect:
            reply.status = _CLIENT_LEFT
        except Exception as error:
            if not isinstance(error, RefusalError):
                _log.error("request_failed", exc_info=error, extra={"request_id": request_id.decode()})
            if not reply.status:
                await problem(error)(scope, receive, reply.send)
        finally:
            seconds, route = time.perf_counter() - began, endpoint.path if endpoint else "unmatched"
            method = method if method in _METHODS else "OTHER"
            self._accounts.add(
                Finished(time.time(), request_id, method, route, reply.status or _CLIENT_LEFT, seconds)
            )


def _no_route(methods: dict[str, Endpoint]) -> RefusalError:
    if methods:
        return WrongMethodError(list(methods))
    return NotFoundError("unknown_route", "There is no such route. /docs lists those that there are.")


def _check_address(endpoint: Endpoint, name: str | None, query: bytes) -> None:
    if name is not None and not _NAME.fullmatch(name):
        raise InvalidInputError(
            "invalid_name",
            "A calibrator's name is 1 to 128 of A-Z a-z 0-9 . _ - and starts with a letter or digit.",
        )
    if query and endpoint.path.startswith("/v1/"):
        for key, _ in parse_qsl(query.decode("latin-1"), keep_blank_values=True):
            if key not in endpoint.query_names:
                raise unknown("query parameter", key, endpoint.query_names)
