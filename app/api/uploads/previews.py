"""The blocking half of files/preview."""

from pathlib import Path

from pydantic import BaseModel, Field

from ...files import preview
from ...files.needs import FileKind
from ...limits import Limits
from ..schemas.records import FilePreview
from .forms import open_form


class PreviewOptions(BaseModel):
    """The form's fields that are not about reading the file."""

    kind: FileKind = Field(
        default="pairs",
        description="What the file is for. `pairs` are to calibrate; corrections are `outcomes`.",
    )
    bands: bool = Field(default=False, description="Look for a band too, as method smooth does.")


def preview_form(content_type: bytes, limits: Limits, source: Path) -> FilePreview:
    """The top of the form's file."""
    path, asked, options = open_form(content_type, source, PreviewOptions)
    top = preview(
        path,
        options,
        max_bytes=limits.max_upload_bytes,
        max_rows=limits.max_observations,
        kind=asked.kind,
        bands=asked.bands,
    )
    return FilePreview.model_validate({**vars(top), "columns": top.headers})
