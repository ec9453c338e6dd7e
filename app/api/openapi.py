"""The OpenAPI schema. `python -m app.api.openapi` prints it.

Handlers read their own bodies, so that limits and keys come first. FastAPI therefore knows the paths,
queries and replies, and the rest is added here.
"""

import inspect
import json
from collections.abc import Sequence
from typing import Any

from fastapi import FastAPI
from fastapi.openapi.utils import get_openapi
from pydantic.json_schema import models_json_schema

from .. import __version__
from ..files import ReadOptions
from .call import JSON
from .endpoints import CALIBRATOR, Access, Endpoint
from .http.problems import MEDIA_TYPE
from .routes import ENDPOINTS
from .routes.calibrate import FORM
from .schemas.replies import Problem

Schema = dict[str, Any]

_REF = "#/components/schemas/"
_ABOUT = (
    "Send (prediction, outcome) pairs to calibrate. For any new prediction you get a calibrated point, a "
    "Venn-Abers range, and an interval whose coverage holds given that calibrated prediction.\n\n"
    "The examples run in this order, on a calibrator named `example`. If the server has keys, send one as "
    "`Authorization: Bearer KEY`."
)
_TAGS = {
    "calibrate": "Create a calibrator from pairs, a file or an export.",
    "online": "Predict, report outcomes, and watch coverage.",
    "tables": "The lookup table, and data for plots.",
    "manage": "List, change, evaluate and delete calibrators.",
    "server": "Probes and metrics.",
}
_ERRORS = {
    401: "The key is missing or unknown.",
    403: "The key is not an admin's, or the Host or Origin is not allowed.",
    404: "The calibrator or version does not exist.",
    409: "The request conflicts with what is stored.",
    413: "The request is past a limit.",
    415: "The body or file is in a format that is not read.",
    422: "The input is bad; `detail` names the field and the cure.",
    429: "A quota is used up. Retry after `Retry-After` seconds.",
    500: "The service failed unexpectedly.",
    503: "The database is away or the server is busy. Retry after `Retry-After` seconds.",
}
_FORM_EXAMPLE = {"file": "prediction,outcome\n1.2,1.0\n3.4,4.1\n", "alpha": 0.1}
# Each list of choices by its first. Left inline, each use of one would be a type of its own in a client.
_CHOICES = {
    "symmetric": ("IntervalType", "Which ends an interval has, and how they share alpha."),
    "isotonic": ("CalibrationMethod", "How bins become calibrated predictions."),
    "imputed": ("PointRule", "How the point is chosen within the Venn-Abers range."),
    "mean": ("ShrinkTo", "The reference for the point."),
    "pooled": ("SmallGroups", "What a new or small group gets."),
    "extrapolated": ("ResultFlag", "Something to know about a result."),
    "calibrate": ("MadeBy", "What made a version."),
    "level_up": ("Shift", "A kind of drift."),
    "sccp": ("EvaluatedMethod", "SC-CP or a baseline."),
    "point": ("DecimalMark", "The decimal mark of numbers in text."),
    "comma": ("Delimiter", "What separates the fields of a text file."),
}


def add_routes(app: FastAPI, endpoints: Sequence[Endpoint]) -> None:
    """Give FastAPI the handlers."""
    for endpoint in endpoints:
        summary, _, details = inspect.cleandoc(endpoint.handler.__doc__ or "").partition("\n\n")
        key = ("Needs no key.", "Needs a client or admin key.", "Needs an admin key.")[endpoint.access]
        app.add_api_route(
            endpoint.path,
            endpoint.handler,
            methods=[endpoint.method],
            response_model=endpoint.reply,
            status_code=endpoint.status,
            tags=[endpoint.tag or ""],
            summary=summary.removesuffix("."),
            description=f"{details}\n\n{key}".strip(),
            response_description="Done.",
            operation_id=endpoint.handler.__name__,
            include_in_schema=endpoint.tag is not None,
        )


def build_schema() -> Schema:
    """The schema of this release. It does not depend on any setting."""
    add_routes(app := FastAPI(), ENDPOINTS)
    tags = [{"name": name, "description": text} for name, text in _TAGS.items()]
    schema = get_openapi(
        title="sccp-service", version=__version__, description=_ABOUT, routes=app.routes, tags=tags
    )
    for endpoint in ENDPOINTS:
        if endpoint.tag is not None:
            _complete(schema["paths"][endpoint.path][endpoint.method.lower()], endpoint)
    schema["paths"][CALIBRATOR] = schema["paths"].pop(CALIBRATOR)  # so that DELETE's example comes last
    # An export is both reply and request. It takes the request's form, in which settings may be left out.
    models = schema["components"]["schemas"] | _request_models() | {"Problem": Problem.model_json_schema()}
    kept = {name: _for_generators(model) for name, model in models.items() if "ValidationError" not in name}
    kept |= _name_choices([kept, schema["paths"]], {})
    kept["Settings"]["required"] = list(kept["Settings"]["properties"])  # a reply has them all
    bearer = {
        "type": "http",
        "scheme": "bearer",
        "description": "An admin or client key, if the server has any.",
    }
    schema["components"] = {"schemas": dict(sorted(kept.items())), "securitySchemes": {"key": bearer}}
    return schema


def _complete(operation: Schema, endpoint: Endpoint) -> None:
    statuses = {500, *endpoint.errors}
    if endpoint.access is not Access.OPEN:
        statuses |= {401, 403}
        operation["security"] = [{"key": []}, {}]
    if endpoint.path.startswith(CALIBRATOR):
        statuses |= {404, 422, 503}
    if endpoint.body is not None:
        statuses |= {413, 415}
        content = {"schema": {"$ref": _REF + endpoint.body.__name__}, "example": endpoint.example}
        operation["requestBody"] = {"required": True, "content": {JSON: content}}
    if endpoint.reply is None:
        operation["responses"][str(endpoint.status)].pop("content", None)
    for status in sorted(statuses):
        content = {MEDIA_TYPE: {"schema": {"$ref": _REF + "Problem"}}}
        operation["responses"][str(status)] = {"description": _ERRORS[status], "content": content}
    for parameter in operation.get("parameters", ()):
        parameter["schema"] = _without_null(parameter["schema"])
    _merge(operation, endpoint.more)
    if form := operation.get("requestBody", {}).get("content", {}).get(FORM):
        form["example"] = _FORM_EXAMPLE


def _merge(target: Schema, more: Schema) -> None:
    for key, value in more.items():
        if isinstance(value, dict):
            _merge(target.setdefault(key, {}), value)
        else:
            target[key] = target.get(key, []) + value if isinstance(value, list) else value


def _request_models() -> dict[str, Schema]:
    bodies = [endpoint.body for endpoint in ENDPOINTS if endpoint.body is not None]
    found = models_json_schema([(body, "validation") for body in bodies], ref_template=_REF + "{model}")[1]
    models: dict[str, Schema] = json.loads(
        json.dumps(found["$defs"]).replace('/Settings"', '/SettingsInput"')
    )
    models["SettingsInput"] = models.pop("Settings") | {"title": "SettingsInput"}
    fields = models["SettingsInput"]["properties"] | ReadOptions.model_json_schema()["properties"]
    file = {"type": "string", "format": "binary", "description": "The table of pairs."}
    models["CalibrateForm"] = {
        "title": "CalibrateForm",
        "description": "A file, with any setting or option for reading it.",
        "type": "object",
        "properties": {"file": file, **{name: _without_null(field) for name, field in fields.items()}},
        "required": ["file"],
        "additionalProperties": False,
    }
    return models


def _without_null(schema: Schema) -> Schema:
    """A query or form leaves a value out rather than sending null."""
    kinds = [kind for kind in schema.get("anyOf", ()) if kind != {"type": "null"}]
    return {key: value for key, value in schema.items() if key != "anyOf"} | (kinds[0] if kinds else {})


def _for_generators(model: Schema) -> Schema:
    """Generated clients send every default that they know of, which would undo settings in a PATCH."""
    for field in model.get("properties", {}).values():
        field.pop("title", None)
        if (default := field.pop("default", None)) is not None:
            field["description"] += f" Default: `{json.dumps(default)}`."
    return model


def _name_choices(node: Any, named: dict[str, Schema]) -> dict[str, Schema]:
    """Move each known list of choices below `node` into `named`, leaving a reference."""
    if isinstance(node, dict) and node.get("enum", [None])[0] in _CHOICES:
        name, meaning = _CHOICES[node["enum"][0]]
        choices = {"title": name, "description": meaning, "type": node.pop("type"), "enum": node.pop("enum")}
        if named.setdefault(name, choices) != choices:
            raise ValueError(f"Two lists of choices would both be named {name}.")
        node.pop("title", None)
        node["$ref"] = _REF + name
    for child in node.values() if isinstance(node, dict) else node if isinstance(node, list) else ():
        _name_choices(child, named)
    return named


if __name__ == "__main__":
    print(json.dumps(build_schema(), indent=1))
