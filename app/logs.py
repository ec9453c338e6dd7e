"""Logs as one JSON object a line, on standard error. They hold no value, label, name or key of a user's."""

import asyncio
import logging
import sys
import time
import traceback
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import orjson

_LINES_AT_ONCE = 16  # under a pipe's atomic write, so that workers' lines do not mix
_FLUSH_SECONDS = 0.02


def _line(at: float, level: str, event: str, fields: dict[str, Any]) -> bytes:
    entry = {"time": datetime.fromtimestamp(at, UTC), "level": level, "event": event, **fields}
    return orjson.dumps(entry, option=orjson.OPT_UTC_Z | orjson.OPT_APPEND_NEWLINE)


class JsonFormatter(logging.Formatter):
    """Gives an exception's type and places, but not its message, which may quote a request."""

    def format(self, record: logging.LogRecord) -> str:
        fields: dict[str, Any] = {"logger": record.name}
        fields |= {name: value for name in ("request_id", "cause") if (value := getattr(record, name, None))}
        if record.exc_info and (error := record.exc_info[1]):
            frames = traceback.extract_tb(error.__traceback__)
            fields["exception"] = type(error).__name__
            fields["places"] = [
                f"{'/'.join(Path(f.filename).parts[-2:])}:{f.lineno} {f.name}" for f in frames
            ]
        # Only the server's own messages are known to leave users' data out of their arguments.
        text = record.getMessage() if record.name.startswith(("app.", "uvicorn")) else str(record.msg)
        event = text.partition("\n")[0]
        if record.name == "asyncio":
            event = event.partition("(")[0]  # it quotes a failed callback with its arguments
        return _line(record.created, record.levelname.lower(), event, fields).decode().rstrip()


def logging_config(level: str) -> dict[str, Any]:
    """For `logging.config.dictConfig`."""
    return {
        "version": 1,
        "disable_existing_loggers": False,
        "formatters": {"json": {"()": JsonFormatter}},
        "handlers": {"stderr": {"class": "logging.StreamHandler", "formatter": "json"}},
        "root": {"handlers": ["stderr"], "level": "ERROR" if level == "error" else "WARNING"},
        "loggers": {"app": {"level": level.upper()}, "python_multipart": {"level": "CRITICAL"}},
    }


class RequestLog:
    """One line for each request. It bypasses `logging`, which would cost as much as a predict."""

    def __init__(self, level: str) -> None:
        self._least_status = {"info": 0, "warning": 500, "error": 1000}[level]
        self._waiting: list[tuple[float, str, str, str, int, float]] = []

    def add(self, request_id: str, method: str, route: str, status: int, seconds: float) -> None:
        """Log a finished request, within `_FLUSH_SECONDS`. Formatting many at once is quicker."""
        if status < self._least_status:
            return
        if not self._waiting:
            asyncio.get_running_loop().call_later(_FLUSH_SECONDS, self.flush)
        self._waiting.append((time.time(), request_id, method, route, status, seconds))

    def flush(self) -> None:
        """Write the waiting lines. A log that cannot be written must not fail a request."""
        lines, waiting, self._waiting = [], self._waiting, []
        for at, request_id, method, route, status, seconds in waiting:
            ms = int(seconds * 1e6) / 1000
            fields = {"request_id": request_id, "method": method, "route": route, "status": status, "ms": ms}
            lines.append(_line(at, "info" if status < 500 else "warning", "request", fields))
        with suppress(OSError, ValueError):
            for first in range(0, len(lines), _LINES_AT_ONCE):
                sys.stderr.write(b"".join(lines[first : first + _LINES_AT_ONCE]).decode())
                sys.stderr.flush()
