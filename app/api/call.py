"""One admitted request, as its handler sees it."""

from collections.abc import AsyncIterator
from dataclasses import dataclass
from typing import Annotated, TypeAlias, TypeVar

from fastapi import Depends, Path, Request
from pydantic import BaseModel
from starlette.requests import ClientDisconnect
from starlette.responses import Response
from starlette.types import Receive

from app.api.metrics import Metrics
from app.api.validation import parse
from app.errors import TooLargeError, UnsupportedTypeError, quoted
from app.service.service import Service

NAME_PATTERN = r"^[A-Za-z0-9][A-Za-z0-9._-]{0,127}$"
SCOPE_KEY = "sccp.call"
JSON = "application/json"

_Model = TypeVar("_Model", bound=BaseModel)


@dataclass(slots=True)
class Call:
    """`caller` is the number of the request's key. The body has not been read."""

    service: Service
    metrics: Metrics
    caller: int
    headers: dict[bytes, bytes]
    receive: Receive

    async def json(self, model: type[_Model]) -> _Model:
        """The body of any route but those that take a whole calibration."""
        limits = self.service.limits
        self.require_type(JSON)
        body = b"".join([chunk async for chunk in self.chunks(limits.max_body_bytes, "SCCP_MAX_BODY_BYTES")])
        return parse(model, body, limits.max_predictions, "too_many_predictions")

    @property
    def has_body(self) -> bool:
        """Do the headers announce one?"""
        return b"transfer-encoding" in self.headers or int(self.headers.get(b"content-length", 0)) > 0

    def require_type(self, wanted: str) -> None:
        """Refuse a body in another format."""
        sent = self.headers.get(b"content-type", b"").decode("latin-1").partition(";")[0].strip().lower()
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

    async def chunks(self, limit: int, setting: str, slack: int = 0) -> AsyncIterator[bytes]:
        """The body as it arrives, up to `limit` bytes and `slack` for a wrapping, whatever it declares."""
        size, more = -slack, True
        if int(self.headers.get(b"content-length", 0)) - slack > limit:
            raise _too_large(limit, setting)
        while more:
            message = await self.receive()
            if message["type"] == "http.disconnect":
                raise ClientDisconnect
            chunk, more = message.get("body", b""), message.get("more_body", False)
            if (size := size + len(chunk)) > limit:
                raise _too_large(limit, setting)
            yield chunk


def _too_large(limit: int, setting: str) -> TooLargeError:
    return TooLargeError(
        "body_too_large",
        f"The body is larger than the limit of {limit:,} bytes. Send less, or raise {setting}.",
    )


def json_reply(content: BaseModel | bytes) -> Response:
    """A reply of 200."""
    return Response(content if isinstance(content, bytes) else content.model_dump_json(), media_type=JSON)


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
