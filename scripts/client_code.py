"""The client's reply types and model methods, written from the OpenAPI document so that they cannot drift from it."""

import keyword
import subprocess
import sys

from tailcap.catalogue import CALCULATIONS, QUERIES, python_name

_NOTICE = "`make docs` writes this file from the OpenAPI document."
_TYPES_IMPORTS = """from __future__ import annotations

import datetime
from typing import Any

from pydantic import Field

from tailcap.client.reply import Reply"""
_MODELS_IMPORTS = """from tailcap.client import types
from tailcap.client.methods import calculation, query, run_query
from tailcap.client.operations import Operations"""
_SIMPLE = {"string": "str", "integer": "int", "number": "float", "boolean": "bool", "null": "None"}
_FORMATS = {"date": "datetime.date", "date-time": "datetime.datetime"}
_ROOTS = ("RunSummary", "StoredPortfolio", "StoredDataset", "UploadPreview", "SavedAssumption", "FilledTemplate")
_RUN_QUERIES = [query for calculation in CALCULATIONS.values() for query in calculation.queries]


class _Types:
    def __init__(self, schemas):
        self.schemas, self.classes = schemas, {}

    def annotation(self, schema):
        if "$ref" in schema:
            return self.named(schema["$ref"].rpartition("/")[2])
        if union := schema.get("anyOf") or schema.get("oneOf"):
            return " | ".join(dict.fromkeys(map(self.annotation, union)))
        if schema.get("type") == "array":
            return f"list[{self.annotation(schema.get('items') or schema.get('prefixItems', [{}])[0])}]"
        if schema.get("type") == "object":
            values = schema.get("additionalProperties") or next(iter(schema.get("patternProperties", {}).values()), {})
            return f"dict[str, {self.annotation(values) if isinstance(values, dict) else 'Any'}]"
        return _FORMATS.get(schema.get("format")) or _SIMPLE.get(schema.get("type"), "Any")

    def named(self, name):
        schema = self.schemas[name]
        if name == "FileMapping":  # it is sent back as it came
            return "dict[str, Any]"
        if "properties" not in schema:
            return self.annotation(schema)
        if name not in self.classes:
            self.classes[name] = ""  # a class may hold itself
            fields = [self.field(*each, each[0] in schema.get("required", [])) for each in schema["properties"].items()]
            self.classes[name] = "\n    ".join([f"class {name}(Reply):", *fields])
        return name

    def field(self, name, schema, required):
        annotation, arguments = self.annotation(schema), []
        if not required and annotation.endswith("None"):
            arguments.append("default=None")
        elif not required:
            empty = {"list": "[]", "dict": "{}"}.get(annotation[:4])
            default = None if isinstance(schema.get("default"), dict) else schema.get("default")
            if default is None and empty is None:
                annotation += " | None"
            arguments.append(f"default={empty or repr(default)}")
        if keyword.iskeyword(name):
            name, arguments = f"{name}_", [*arguments, f"alias={name!r}"]
        if not arguments:
            return f"{name}: {annotation}"
        plain = len(arguments) == 1 and arguments[0].startswith("default=") and arguments[0][-1] not in "]}"
        return f"{name}: {annotation} = {arguments[0][8:] if plain else 'Field(' + ', '.join(arguments) + ')'}"


def types_module(document):
    types = _Types(document["components"]["schemas"])
    replies = {name: each.result for name, each in CALCULATIONS.items()} | {
        name: each.response for name, each in QUERIES.items()
    }
    for name in (
        *_ROOTS,
        *(each.__name__ for each in replies.values()),
        *(each.response.__name__ for each in _RUN_QUERIES),
    ):
        types.named(name)
    results = "".join(f"{name!r}: {reply.__name__}," for name, reply in replies.items())
    classes = (types.classes[name] for name in sorted(types.classes))
    return _formatted(
        "\n\n".join(
            [
                f'"""The types of replies. {_NOTICE}"""',
                _TYPES_IMPORTS,
                *classes,
                f"RESULTS: dict[str, type[Reply]] = {{{results}}}",
            ]
        )
    )


def models_module():
    def line(declared, maker, *arguments):
        return f"    {python_name(declared.name)} = {maker}({declared.name!r}, {', '.join(arguments)})"

    lines = [
        *(
            line(each, "calculation", repr(each.subject), f"types.{each.result.__name__}")
            for each in CALCULATIONS.values()
        ),
        *(line(each, "query", f"types.{each.response.__name__}") for each in QUERIES.values()),
        *(line(each, "run_query", f"types.{each.response.__name__}") for each in _RUN_QUERIES),
    ]
    return _formatted(
        "\n".join([f'"""A method for each model. {_NOTICE}"""\n', _MODELS_IMPORTS, "class Models(Operations):", *lines])
    )


def _formatted(source):
    command = [sys.executable, "-m", "ruff", "format", "--isolated", "--line-length", "120", "-"]
    return subprocess.run(command, input=source, capture_output=True, text=True, check=True).stdout
