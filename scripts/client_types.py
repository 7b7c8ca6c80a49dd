"""Writes the client's response types from the OpenAPI document, with datamodel-code-generator.

They are Pydantic models and not TypedDicts, because callers read them by attribute: `run.result.rwa`.
"""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

from scripts.python_source import NOTICE, RUN_QUERIES, format_source
from tailcap.catalogue import CALCULATIONS, QUERIES

_ROOTS = ("RunSummary", "StoredPortfolio", "StoredDataset", "UploadPreview", "SavedAssumption", "FilledTemplate")
_ROOTS += ("Summary", "LabelVersion", "Webhook", "NewWebhook", "Delivery", "StoredBooking", "LimitUseReply")
_OPTIONS = (
    "--input-file-type=openapi",
    "--output-model-type=pydantic_v2.BaseModel",
    "--base-class=tailcap.client.response.ResponseModel",
    "--target-python-version=3.11",
    "--output-datetime-class=datetime",
    "--strict-nullable",
    "--use-default-kwarg",
    "--no-formatters",
    "--ignore-pyproject",
    f'--custom-file-header="""The types of responses. {NOTICE}"""',
)


def types_module(document):
    """Return the source of `tailcap.client.types`."""
    results = {name: each.result.__name__ for name, each in CALCULATIONS.items()}
    results |= {name: each.response.__name__ for name, each in QUERIES.items()}
    schemas = _LenientSchemas(document["components"]["schemas"])
    for name in (*_ROOTS, *results.values(), *(each.response.__name__ for each in RUN_QUERIES)):
        schemas.add(name)
    components = {"schemas": dict(sorted(schemas.added.items()))}
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "openapi.json")
        file.write_text(json.dumps({"openapi": document["openapi"], "paths": {}, "components": components}))
        command = [sys.executable, "-m", "datamodel_code_generator", f"--input={file}", *_OPTIONS]
        classes = subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True).stdout
    by_model = "".join(f"{model!r}: {name}," for model, name in results.items())
    return format_source(f"{classes}\n\nRESULTS: dict[str, type[ResponseModel]] = {{{by_model}}}")


class _LenientSchemas:
    """Collects schemas without their bounds and enumerations, since a newer service may add fields and values."""

    def __init__(self, schemas):
        self.schemas, self.added = schemas, {}

    def add(self, name):
        """Add a schema and all that it refers to, and return what a field of that type holds."""
        schema = self.schemas[name]
        if name == "FileMapping":  # it is sent back as it came
            return {"type": "object"}
        if "properties" not in schema:
            return self._relax(schema)
        if name not in self.added:
            required = schema.get("required", [])
            self.added[name] = {"type": "object", "required": required}  # first, since a schema may refer to itself
            fields = schema["properties"].items()
            self.added[name]["properties"] = {key: self._relax_field(each, key in required) for key, each in fields}
        return {"$ref": f"#/components/schemas/{name}"}

    def _relax_field(self, schema, required):
        relaxed = self._relax(schema)
        if required:
            return relaxed
        default = {"array": [], "object": {}}.get(relaxed.get("type"), schema.get("default"))
        if default is None or "$ref" in relaxed:
            return {"anyOf": [relaxed, {"type": "null"}]}
        return relaxed | {"default": default}

    def _relax(self, schema):
        if "$ref" in schema:
            return self.add(schema["$ref"].rpartition("/")[2])
        if union := schema.get("anyOf") or schema.get("oneOf"):
            return {"anyOf": list(map(self._relax, union))}
        relaxed = {"type": schema["type"]} if "type" in schema else {}
        if schema.get("format") in ("date", "date-time"):
            relaxed["format"] = schema["format"]
        if schema.get("type") == "array":
            relaxed["items"] = self._relax(schema.get("items") or schema.get("prefixItems", [{}])[0])
        values = schema.get("additionalProperties") or next(iter(schema.get("patternProperties", {}).values()), None)
        return relaxed | ({"additionalProperties": self._relax(values)} if isinstance(values, dict) else {})
