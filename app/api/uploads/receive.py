"""Receive a whole calibration. A large one goes to disk, and a worker process reads and stores it.

An upload flows one way: this layer turns the body into a `Submission`, and hands that to the service.
"""

import asyncio
import shutil
import tempfile
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from pathlib import Path
from typing import TypeVar

from ...errors import UnavailableError
from ...limits import Limits
from ...service import Calibrated, Description, ServiceApart, Submission
from ...workers import Worker
from ..http.request import FORM, JSON, ApiRequest, BodyReader
from .multipart import FIELD_BYTES

_SMALL_BYTES = 1 << 19  # parsed in a few milliseconds, which other requests can bear
_SETTING = "SCCP_MAX_UPLOAD_BYTES"

_Report = TypeVar("_Report")


async def calibrate_from_json(
    request: ApiRequest, name: str, read: Callable[[Limits, bytes | Path], tuple[Submission, _Report]]
) -> tuple[Description, _Report]:
    """Calibrate with what `read` makes of the body, which it gets as bytes if small, or else as a path."""
    request.require_type(JSON)
    service = request.service
    with service.heavy_request():
        body = BodyReader(request, service.limits.max_upload_bytes, _SETTING)
        start = await body.read(_SMALL_BYTES)
        if len(start) <= _SMALL_BYTES:
            submission, report = await asyncio.to_thread(read, service.limits, start)
            return await service.calibrate(name, submission), report
        async with _spooled(start, body) as path:
            calibrated, report = await worker_of(request).run(
                _read_and_store, service.apart, name, read, path
            )
        return await service.serve_calibrated(calibrated), report


async def calibrate_from_form(
    request: ApiRequest, name: str, read: Callable[[Limits, Path], tuple[Submission, _Report]]
) -> tuple[Description, _Report]:
    """Calibrate with what `read` makes of the form, and pass on what it reports about the file."""
    service = request.service
    async with spooled_form(request) as path:
        calibrated, report = await worker_of(request).run(_read_and_store, service.apart, name, read, path)
        return await service.serve_calibrated(calibrated), report


@asynccontextmanager
async def spooled_form(request: ApiRequest) -> AsyncIterator[Path]:
    """A form's body on disk, and a place among the heavy requests, until the block ends."""
    request.require_type(FORM)
    service = request.service
    with service.heavy_request():
        body = BodyReader(request, service.limits.max_upload_bytes, _SETTING, FIELD_BYTES)
        async with _spooled(await body.read(_SMALL_BYTES), body) as path:
            yield path


def worker_of(request: ApiRequest) -> Worker:
    """The process that reads this server's uploads."""
    worker: Worker = request.app.state.upload_worker
    return worker


def _read_and_store(
    service: ServiceApart, name: str, read: Callable[[Limits, Path], tuple[Submission, _Report]], path: Path
) -> tuple[Calibrated, _Report]:
    """Runs in the worker process."""
    submission, report = read(service.limits, path)
    return service.calibrate(name, submission), report


@asynccontextmanager
async def _spooled(start: bytes, rest: BodyReader) -> AsyncIterator[Path]:
    """The body as a file in a private folder of its own."""
    folder = None
    try:
        try:
            folder = Path(tempfile.mkdtemp(prefix="sccp-upload-"))
            with (folder / "body").open("wb") as file:
                file.write(start)
                while rest.has_more:
                    file.write(await rest.read(0))
        except OSError as error:
            raise UnavailableError(
                "storage_full",
                "The upload could not be written to the temporary folder. Free space there, or set TMPDIR.",
            ) from error
        yield folder / "body"
    finally:
        if folder is not None:
            await asyncio.to_thread(shutil.rmtree, folder, ignore_errors=True)
