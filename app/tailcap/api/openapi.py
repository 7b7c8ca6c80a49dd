"""The OpenAPI document. Routes parse their own bodies, off the event loop, so their schemas are added here."""

import json
from collections.abc import Mapping
from typing import Any

from fastapi import FastAPI
from fastapi.openapi.utils import get_openapi
from pydantic import BaseModel
from pydantic.json_schema import models_json_schema

from tailcap.api.errors import MEDIA_TYPE
from tailcap.api.openapi_runs import describe_runs
from tailcap.api.openapi_schemas import refer_to, refine_schemas
from tailcap.core.errors import ProblemDocument
from tailcap.portfolio.dictionary import exposure_schema

_REFERENCE = "#/components/schemas/{model}"
_BODIES: dict[str, type[BaseModel]] = {}
_BINARY = {"type": "string", "format": "binary"}
_ERRORS = {
    "400": "The request is not valid HTTP",
    "401": "No valid key",
    "403": "The key's role, the Host or the Origin is not allowed",
    "404": "An id or a name was not found",
    "409": "The state of the run, upload, label, booking or key does not allow this",
    "413": "A size limit is exceeded",
    "422": "The input is invalid",
    "429": "The rate limit is exceeded, or the queue is full",
    "503": "The database is down, full or busy",
}


def _header(name: str, description: str) -> dict[str, Any]:
    return {"name": name, "in": "header", "required": False, "schema": {"type": "string"}, "description": description}


PREFER_WAIT = {
    "parameters": [_header("Prefer", "`wait=N` waits up to N seconds, and at most 600, for the work to end.")]
}
PREFER_ASYNC = {
    "parameters": [_header("Prefer", "`respond-async` gets a 202 at once. `wait=N` waits up to N seconds for the end.")]
}
_IDEMPOTENCY = _header("Idempotency-Key", "A retry with this key within a week creates nothing new.")
_IF_NONE_MATCH = _header("If-None-Match", "The `ETag` of an earlier response.")


def json_body(schema: type[BaseModel], example: Mapping[str, Any], *, required: bool = True) -> dict[str, Any]:
    """Return the `openapi_extra` of a route that takes a JSON body."""
    return _body({"application/json": {"schema": _reference(schema), "example": example}}, required)


def file_body(document: type[BaseModel], csv: str, example: Mapping[str, Any] | None = None) -> dict[str, Any]:
    """Return the `openapi_extra` of a route that takes a file, a form or the JSON `document`.

    The documentation page offers to try the first content type.
    """
    parts = {"file": _BINARY, "mapping": {"type": "string", "description": "JSON, or a saved mapping's name."}}
    content = {
        "text/csv": {"schema": {"type": "string"}, "example": csv},
        "multipart/form-data": {"schema": {"type": "object", "properties": parts, "required": ["file"]}},
        "application/octet-stream": {"schema": _BINARY},
    }
    as_json = {"schema": _reference(document)}
    if example is None:
        return _body(content | {"application/json": as_json})
    return _body({"application/json": as_json | {"example": example}} | content)


def build_openapi(app: FastAPI) -> dict[str, Any]:
    """Return the OpenAPI document that the service publishes, whose schemas are written for generators of clients."""
    collected = collect_openapi(app)
    describe_runs(collected)
    document: dict[str, Any] = json.loads(json.dumps(collected))  # unlike a deep copy, this separates shared parts
    refine_schemas(document)
    return document


def collect_openapi(app: FastAPI) -> dict[str, Any]:
    """Return an OpenAPI document with Pydantic's own schemas, and with request bodies, error responses and roles."""
    document = get_openapi(
        title=app.title,
        version=app.version,
        description=app.description,
        routes=app.routes,
        separate_input_output_schemas=False,
    )
    models: list[type[BaseModel]] = [*_BODIES.values(), ProblemDocument]
    _, bodies = models_json_schema([(model, "validation") for model in models], ref_template=_REFERENCE)
    schemas = document["components"]["schemas"] | bodies["$defs"] | {"Exposure": _describe_exposure()}
    for name in ("HTTPValidationError", "ValidationError"):
        schemas.pop(name, None)
    for schema in schemas.values():
        _point_to_exposure(schema.get("properties", {}).get("exposures", {}))
    document["components"] = {
        "schemas": dict(sorted(schemas.items())),
        "responses": {status: _problem(description) for status, description in _ERRORS.items()},
        "securitySchemes": {"key": {"type": "http", "scheme": "bearer", "description": "From `tailcap keys create`."}},
    }
    for path, operations in document["paths"].items():
        for method, operation in operations.items():
            _add_common_parts(operation, method.upper(), path)
    return document


def _add_common_parts(operation: dict[str, Any], method: str, path: str) -> None:
    operation["responses"] |= {status: {"$ref": f"#/components/responses/{status}"} for status in _ERRORS}
    if method == "POST":
        operation["parameters"] = [*operation.get("parameters", []), _IDEMPOTENCY]
    if method == "GET" and path.startswith("/v1"):
        operation["parameters"] = [*operation.get("parameters", []), _IF_NONE_MATCH]
        operation["responses"]["304"] = {"description": "The response still has the ETag in `If-None-Match`"}
    if "x-role" in operation:
        operation["security"] = [{"key": []}, {}]


def _describe_exposure() -> dict[str, Any]:
    """Return the schema of an exposure. TypeScript applies the type of other columns to `sector_weights` too."""
    schema = exposure_schema()
    weights = {"type": "object", "additionalProperties": {"type": "number"}}
    return schema | {"additionalProperties": {"anyOf": [schema["additionalProperties"], weights]}}


def _point_to_exposure(field: dict[str, Any]) -> None:
    for choice in field.get("anyOf", [field]):
        if choice.get("items", {}).get("type") == "object":
            choice["items"] = refer_to("Exposure")


def _reference(schema: type[BaseModel]) -> dict[str, str]:
    if _BODIES.setdefault(schema.__name__, schema) is not schema:
        raise ValueError(f"two request bodies are named {schema.__name__}")
    return refer_to(schema.__name__)


def _body(content: dict[str, Any], required: bool = True) -> dict[str, Any]:
    return {"requestBody": {"required": required, "content": content}}


def _problem(description: str) -> dict[str, Any]:
    return {
        "description": description,
        "content": {MEDIA_TYPE: {"schema": refer_to("ProblemDocument")}},
    }
