"""Receive a whole calibration. A large one goes to disk, and a worker process reads and fits it."""

import asyncio
import shutil
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from ...errors import UnavailableError
from ...limits import Limits
from ...service.queries import Description
from ...service.replace import Submission
from ..http.request import ApiRequest, BodyReader

_SMALL_BYTES = 1 << 19
_SETTING = "SCCP_MAX_UPLOAD_BYTES"


async def calibrate_from(
    request: ApiRequest,
    name: str,
    read: Callable[[Limits, Any], Submission],
    *,
    always_apart: bool = False,
    slack: int = 0,
) -> tuple[Description, Any]:
    """Calibrate with what `read` makes of the body, which it gets as bytes if small, or else as a path."""
    service = request.service
    limits = service.limits
    with service.lanes.admitted():
        body = BodyReader(request, limits.max_upload_bytes, _SETTING, slack)
        start = await body.read(_SMALL_BYTES)
        if len(start) <= _SMALL_BYTES and not always_apart:
            return await service.calibrate(name, partial(read, limits, start), apart=False)
        path = await _spool(start, body)
        try:
            return await service.calibrate(name, partial(read, limits, path), apart=True)
        finally:
            await _discard(path)


async def _spool(start: bytes, rest: BodyReader) -> Path:
    """The body as a file in a private folder of its own."""
    path = None
    try:
        path = Path(tempfile.mkdtemp(prefix="sccp-upload-"), "body")
        with path.open("wb") as file:
            file.write(start)
            while rest.has_more:
                file.write(await rest.read(0))
    except BaseException as error:
        if path is not None:
            await _discard(path)
        if isinstance(error, OSError):
            raise UnavailableError(
                "storage_full",
                "The upload could not be written to the temporary folder. Free space there, or set TMPDIR.",
            ) from error
        raise
    return path


async def _discard(path: Path) -> None:
    await asyncio.to_thread(shutil.rmtree, path.parent, ignore_errors=True)
