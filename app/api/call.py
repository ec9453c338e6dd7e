"""One admitted request, as its handler sees it."""

from dataclasses import dataclass
from typing import Annotated, TypeAlias, TypeVar

from fastapi import Depends, Path, Request
from pydantic import BaseModel
from starlette.requests import ClientDisconnect
from starlette.responses import Response
from starlette.types import Receive

from ..errors import TooLargeError, UnsupportedTypeError, quoted
from ..service.service import Service
from .http.request_log import Accounts
from .validation import parse

NAME_PATTERN = r"^[A-Za-z0-9][A-Za-z0-9._-]{0,127}$"
SCOPE_KEY = "sccp.call"
JSON = "application/json"

_Model = TypeVar("_Model", bound=BaseModel)


@dataclass(slots=True)
class Call:
    """`caller` is the number of the request's key. The body has not been read."""

    service: Service
    accounts: Accounts
    caller: int
    headers: dict[bytes, bytes]
    receive: Receive

    async def json(self, model: type[_Model]) -> _Model:
        """The body of any route but those that take a whole calibration."""
        limits = self.service.limits
        self.require_type(JSON)
        reader = BodyReader(self, limits.max_body_bytes, "SCCP_MAX_BODY_BYTES")
        body = await reader.read(limits.max_body_bytes)
        return parse(model, body, limits.max_predictions, "too_many_predictions")

    @property
    def has_body(self) -> bool:
        """Do the headers announce one?"""
        return b"transfer-encoding" in self.headers or int(self.headers.get(b"content-length", 0)) > 0

    def require_type(self, wanted: str) -> None:
        """Refuse a body in another format."""
        header = self.headers.get(b"content-type", b"").decode("latin-1")
        sent = header if header == wanted else header.partition(";")[0].strip().lower()
        if sent != wanted and not (
            wanted == JSON and sent.startswith("application/") and sent.endswith("+json")
        ):
            flag = f"-H 'Content-Type: {JSON}'" if wanted == JSON else "-F file=@pairs.csv"
            raise UnsupportedTypeError(
                "unsupported_media_type",
                f"This route needs the header 'Content-Type: {wanted}', and the request has "
                f"{quoted(sent) if sent else 'none'}. With curl, use {flag}.",
            )
        if self.headers.get(b"content-encoding", b"identity").lower() != b"identity":
            raise UnsupportedTypeError(
                "unsupported_media_type",
                "Content-Encoding is not read. Send the body as it is, or a gzipped file to calibrate/file.",
            )


class BodyReader:
    """Reads a body of up to `limit` bytes, and `slack` for a wrapping, whatever length it declares."""

    __slots__ = ("_limit", "_receive", "_room", "_setting", "has_more")

    def __init__(self, call: Call, limit: int, setting: str, slack: int = 0) -> None:
        self._receive, self._limit, self._setting = call.receive, limit, setting
        self._room, self.has_more = limit + slack, True
        if int(call.headers.get(b"content-length", 0)) > self._room:
            raise self._too_large()

    async def read(self, enough: int) -> bytes:
        """The rest of the body, or a part of it that is longer than `enough`."""
        chunks, until = [], self._room - enough
        while self.has_more and self._room >= until:
            message = await self._receive()
            if message["type"] == "http.disconnect":
                raise ClientDisconnect
            chunks.append(message.get("body", b""))
            self._room, self.has_more = self._room - len(chunks[-1]), message.get("more_body", False)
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

    status_code, background = 200, None

    def __init__(self, body: bytes) -> None:
        self.body = body
        self.raw_headers = [(b"content-length", b"%d" % len(body)), (b"content-type", b"application/json")]


def json_reply(content: BaseModel | bytes) -> Response:
    """A reply of 200."""
    return _JsonReply(content if isinstance(content, bytes) else content.model_dump_json().encode())


async def _current(request: Request) -> Call:
    call: Call = request.scope[SCOPE_KEY]
    return call


ThisCall: TypeAlias = Annotated[Call, Depends(_current)]
Name: TypeAlias = Annotated[
    str,
    Path(
        pattern=NAME_PATTERN,
        description="The calibrator: 1 to 128 of `A-Z a-z 0-9 . _ -`, starting with a letter or digit.",
        openapi_examples={"example": {"value": "example"}},
    ),
]
