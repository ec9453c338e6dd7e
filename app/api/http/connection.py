"""Uvicorn's HTTP connection, with a limit on a request's head and with problems for its own refusals."""

import asyncio
import socket
from contextlib import suppress

from starlette.types import Scope
from uvicorn.protocols.http.httptools_impl import STATUS_LINE, HttpToolsProtocol

from ...errors import InvalidInputError, RefusalError, TooLargeError
from .problems import problem

_MOST_HEAD_BYTES = 1 << 16
_LINGER_SECONDS = 0.25
_SERVER = "sccp.server"


def is_stopping(scope: Scope) -> bool:
    """Has this request's server been told to stop?"""
    server = scope.get("state", {}).get(_SERVER)
    return server is not None and bool(server.lame_duck)


class Connection(HttpToolsProtocol):
    """The parser keeps headers of any size in memory, and it runs before a key can be checked."""

    _unfinished: object = None
    _head_bytes = 0

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(transport)
        self.app_state[_SERVER] = self.server_state

    def connection_lost(self, exc: Exception | None) -> None:
        # Closing on an unread body resets the connection, and a proxy that is still sending then drops the
        # reply. A second descriptor keeps it open, unread, for long enough to deliver the refusal.
        cycle = self.cycle
        own = self.transport.get_extra_info("socket")
        if exc is None and own and cycle and cycle.response_complete and cycle.more_body:
            with suppress(OSError):
                self.loop.call_later(_LINGER_SECONDS, socket.close, socket.dup(own.fileno()))
        super().connection_lost(exc)

    def data_received(self, data: bytes) -> None:
        super().data_received(data)
        if (self.cycle is not None and self.cycle.scope is self.scope) or self.transport.is_closing():
            return
        # The read in which a head begins may hold the whole of an earlier request, so it is not counted.
        self._head_bytes = self._head_bytes + len(data) if self._unfinished is self.scope else 0
        self._unfinished = self.scope
        if self._head_bytes > _MOST_HEAD_BYTES:
            cure = f"Keep the URL and headers under {_MOST_HEAD_BYTES:,} bytes."
            self._refuse(TooLargeError("headers_too_large", f"The request's head is too large. {cure}"))

    def send_400_response(self, msg: str) -> None:
        self._refuse(
            InvalidInputError(
                "invalid_http", "This is not valid HTTP/1.1. For https://, put a proxy in front."
            )
        )

    def _refuse(self, refusal: RefusalError) -> None:
        reply = problem(refusal)
        headers = [b"%b: %b\r\n" % header for header in (*reply.raw_headers, (b"connection", b"close"))]
        self.transport.write(b"".join([STATUS_LINE[reply.status_code], *headers, b"\r\n", reply.body]))
        self.transport.close()
