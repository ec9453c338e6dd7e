"""A request as its handler sees it: Starlette's, with the service, and with limits on its body."""

from collections.abc import AsyncGenerator
from typing import Any, TypeVar

from pydantic import BaseModel
from starlette.requests import ClientDisconnect, Request
from starlette.responses import Response
from starlette.types import Receive, Scope

from ...errors import TooLargeError, UnsupportedTypeError, quoted
from ...service import Service
from ..validation import parse
from .request_log import RequestLog

JSON = "application/json"
FORM = "multipart/form-data"
_BODY_SETTING = "SCCP_MAX_BODY_BYTES"

_Model = TypeVar("_Model", bound=BaseModel)


class ApiRequest(Request):
    """A handler gets it by a parameter of this type, which costs less than a dependency.

    `header_bytes` has the headers by their lower-case names. `caller` is the number of the request's key,
    and `route_label` its route in the log and the metrics.
    """

    caller = 0
    route_label = "unmatched"
    _model: BaseModel | None = None

    def __init__(self, scope: Scope, receive: Receive, service: Service, request_log: RequestLog) -> None:
        super().__init__(scope, receive)
        self.service = service
        self.request_log = request_log
        self.header_bytes: dict[bytes, bytes] = dict(scope["headers"])

    @property
    def has_body(self) -> bool:
        """Do the headers announce one?"""
        headers = self.header_bytes
        return b"transfer-encoding" in headers or int(headers.get(b"content-length", 0)) > 0

    @property
    def media_type(self) -> str:
        """The Content-Type in lower case and without parameters, or "" if there is none."""
        return self.header_bytes.get(b"content-type", b"").decode("latin-1").partition(";")[0].strip().lower()

    def require_type(self, wanted: str) -> None:
        """Refuse a body in another format."""
        is_plain_json = self.header_bytes.get(b"content-type") == b"application/json"  # predict's usual case
        sent = JSON if is_plain_json else self.media_type
        if sent != wanted and not (
            wanted == JSON and sent.startswith("application/") and sent.endswith("+json")
        ):
            flag = "-F file=@pairs.csv" if wanted == FORM else f"-H 'Content-Type: {wanted}'"
            raise UnsupportedTypeError(
                "unsupported_media_type",
                f"This route needs the header 'Content-Type: {wanted}', and the request has "
                f"{quoted(sent) if sent else 'none'}. With curl, use {flag}.",
            )
        if self.header_bytes.get(b"content-encoding", b"identity").lower() != b"identity":
            raise UnsupportedTypeError(
                "unsupported_media_type",
                "Content-Encoding is not read. Send the body as it is, or a gzipped file to calibrate/file.",
            )

    async def read_model(self, model: type[_Model]) -> _Model:
        """The JSON body of any route but those that take a whole calibration."""
        limits = self.service.limits
        self.require_type(JSON)
        body = await BodyReader(self, limits.max_body_bytes, _BODY_SETTING).read(limits.max_body_bytes)
        return parse(model, body, limits.max_predictions, "too_many_predictions")

    async def stream(self) -> AsyncGenerator[bytes, None]:
        """The body within its limit. Starlette's `body`, `json` and `form` all read through this."""
        reader = BodyReader(self, self.service.limits.max_body_bytes, _BODY_SETTING)
        while reader.has_more:
            yield await reader.read(0)
        yield b""  # Starlette's form parsers take this as the end

    async def preload(self, model: type[BaseModel]) -> None:
        """Read the body for a handler's parameter, so that its limits and errors are those of `read_model`.

        FastAPI then asks for `body` and `json`, gets the finished model, and does not validate it again.
        """
        self._model = await self.read_model(model)

    async def body(self) -> bytes:
        """The whole body, or a stand-in after `preload`."""
        return await super().body() if self._model is None else b"{}"

    async def json(self) -> Any:
        """The body as JSON, or the model after `preload`."""
        return await super().json() if self._model is None else self._model


class BodyReader:
    """Reads a body of up to `limit` bytes, and `slack` for a wrapping, whatever length it declares."""

    __slots__ = ("_limit", "_receive", "_room", "_setting", "has_more")

    def __init__(self, request: ApiRequest, limit: int, setting: str, slack: int = 0) -> None:
        self._receive = request.receive
        self._limit = limit
        self._setting = setting
        self._room = limit + slack
        self.has_more = True
        if int(request.header_bytes.get(b"content-length", 0)) > self._room:
            raise self._too_large()

    async def read(self, enough: int) -> bytes:
        """The rest of the body, or a part of it that is longer than `enough`."""
        chunks = []
        until = self._room - enough
        while self.has_more and self._room >= until:
            message = await self._receive()
            if message["type"] == "http.disconnect":
                raise ClientDisconnect
            chunks.append(message.get("body", b""))
            self._room -= len(chunks[-1])
            self.has_more = message.get("more_body", False)
            if self._room < 0:
                raise self._too_large()
        return b"".join(chunks)

    def _too_large(self) -> TooLargeError:
        return TooLargeError(
            "body_too_large",
            f"The body is larger than the limit of {self._limit:,} bytes. "
            f"Send less, or raise {self._setting}.",
        )


class _JsonReply(Response):
    """What `Response` would make of these bytes, without its search through the headers."""

    status_code = 200
    background = None

    def __init__(self, body: bytes) -> None:
        self.body = body
        self.raw_headers = [(b"content-length", b"%d" % len(body)), (b"content-type", b"application/json")]


def json_reply(content: bytes) -> Response:
    """A reply of 200 with JSON that is already written. Other handlers return their model."""
    return _JsonReply(content)
