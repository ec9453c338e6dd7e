"""What a route tells the schema beyond its signature, through FastAPI's `responses` and `openapi_extra`."""

from dataclasses import dataclass
from typing import Any

from pydantic import BaseModel

from .http.request import JSON

Schema = dict[str, Any]


@dataclass(frozen=True)
class FileForm:
    """A multipart form: the part `file`, and a text field for each field of `options`."""

    title: str
    description: str
    file_description: str
    options: tuple[type[BaseModel], ...]


@dataclass(frozen=True)
class Content:
    """One format of a body. `schema` is a model, a form, or plain JSON Schema."""

    media_type: str
    schema: type[BaseModel] | FileForm | Schema
    example: Any = None


def problems(*statuses: int) -> dict[int | str, Schema]:
    """For `responses`: refusals beyond those that follow from the key, the calibrator's name and the body."""
    return {status: {} for status in statuses}


def body_example(example: Any) -> Schema:
    """For `openapi_extra`: the example of a body that is one of the handler's parameters."""
    return {"requestBody": {"content": {JSON: {"example": example}}}}


def own_body(*formats: Content) -> Schema:
    """For `openapi_extra`: the body of a handler that reads it itself."""
    contents: Schema = {}
    for content in formats:
        contents[content.media_type] = {"schema": content.schema}
        if content.example is not None:
            contents[content.media_type]["example"] = content.example
    return {"requestBody": {"required": True, "content": contents}}
