"""Writes the keyword signatures of the client's model methods and of `tailcap.models` from the OpenAPI document.

A generator of types cannot do this, because a keyword accepts more than its JSON: a run for an id, a frame for rows.
Nested objects are plain mappings for the same reason, and because some have short forms that their schemas omit.
"""

import sys
import textwrap
from typing import NamedTuple

from scripts.python_source import NOTICE, RUN_QUERIES, format_source
from tailcap.catalogue import CALCULATIONS, QUERIES, python_name

_SCALARS = {"string": "str", "integer": "int", "number": "float", "boolean": "bool", "null": "None"}
_IMPORTS = """
# mypy: disable-error-code="empty-body"

from __future__ import annotations

from collections.abc import Mapping, Sequence
from datetime import date
from typing import TYPE_CHECKING, Any, Literal

from tailcap.client.arguments import Fields, Frame, HasId, Stored, SupportsToList, TableInput
"""
_CLIENT_HEADER = f'''"""The client's methods whose keywords are a route's parameters. {NOTICE}

Each decorator supplies its method's body. The defaults shown are the service's, and are not sent.
"""
{_IMPORTS}
from tailcap.client import types
from tailcap.client.flows import implemented_by
from tailcap.client.operations import Operations
from tailcap.client.progress import ProgressCallback
from tailcap.client.run import Run

class ModelMethods(Operations):
    """A method for each model, and the preview of an upload."""
'''
_MODELS_HEADER = f'''"""Every model as a plain function on a data frame or a file, with no server. {NOTICE}

For example, `models.irb(frame, regime="crr3")`. A function's name is its route's, with `_` for `/` and `-`, and its
keywords are that route's parameters. The decorator supplies each function's body.
"""
{_IMPORTS}
from tailcap.models.local import LocalRun as LocalRun, find_function, list_names, model_function
'''
_MODELS_FOOTER = """
if not TYPE_CHECKING:  # a type checker would otherwise accept any name
    __getattr__, __dir__ = find_function, list_names
"""


class Keyword(NamedTuple):
    """One keyword of a signature. `default` is source code, or None if the keyword is required."""

    annotation: str
    default: str | None
    description: str


_IDEMPOTENCY = {"idempotency_key": Keyword("str | None", "None", "A repeat with this key creates nothing new.")}
_WAITING = {
    "wait": Keyword("bool", "True", "Whether to wait for the run to end."),
    "timeout": Keyword("float | None", "None", "The seconds after which TimeoutError is raised. The run goes on."),
    "progress": Keyword("bool | ProgressCallback | None", "None", "Whether to show a bar, or a function to call."),
}


def client_module(document):
    """Return the source of `tailcap.client.models`."""
    methods = []

    def add(decorator, *declaration):
        methods.append(f"@implemented_by(Operations.{decorator})\n{_declare(*declaration)}")

    for each in CALCULATIONS.values():
        data = "self, data: Stored | TableInput | None = None, /" if each.subject else "self"
        keywords = _calculation_keywords(document, each) | _WAITING | _IDEMPOTENCY
        returns = f"Run[types.{each.result.__name__}]"
        add(f"calculate, {each.name!r}, {each.subject!r}", *_describe(each), data, keywords, returns)
    for each in QUERIES.values():
        keywords, returns = _read_keywords(document, each.name) | _IDEMPOTENCY, f"types.{each.response.__name__}"
        add(f"_query, {each.name!r}, {returns}", *_describe(each), "self", keywords, returns)
    for each in RUN_QUERIES:
        keywords, returns = _read_keywords(document, f"runs/{{id}}/{each.name}"), f"types.{each.response.__name__}"
        add(f"_query_run, {each.name!r}, {returns}", *_describe(each), "self, run: Stored, /", keywords, returns)
    summary = "Return what `upload` would do with the same options, and store nothing."
    add("_preview", "preview", summary, "self, table: TableInput", _upload_keywords(document), "types.UploadPreview")
    return format_source(_CLIENT_HEADER + textwrap.indent("\n".join(methods), "    "))


def models_module(document):
    """Return the source of `tailcap.models`."""
    functions, imports = [], []

    def add(operation, positional, keywords, schema, returns="{}"):
        imports.append(f"    from {_public_module(schema)} import {schema.__name__}\n")
        declaration = _declare(*_describe(operation), positional, keywords, returns.format(schema.__name__))
        functions.append(f"@model_function\n{declaration}")

    for each in CALCULATIONS.values():
        data = "data: TableInput | None = None, /" if each.subject else ""
        add(each, data, _calculation_keywords(document, each), each.result, "LocalRun[{}]")
    for each in QUERIES.values():
        add(each, "", _read_keywords(document, each.name), each.response)
    for each in RUN_QUERIES:
        add(each, "run: LocalRun[object], /", _read_keywords(document, f"runs/{{id}}/{each.name}"), each.response)
    return format_source("".join([_MODELS_HEADER, "\nif TYPE_CHECKING:\n", *imports, *functions, _MODELS_FOOTER]))


def _public_module(schema):
    """Return the outermost package that exports a class, or else the module that defines it."""
    parts = schema.__module__.split(".")
    modules = (".".join(parts[:depth]) for depth in range(2, len(parts) + 1))
    return next(name for name in modules if getattr(sys.modules[name], schema.__name__, None) is schema)


def _describe(operation):
    """Return the name of an operation's function, and the start of its docstring."""
    summary = textwrap.fill(f"{operation.summary.removesuffix('.')}.", 110)
    return python_name(operation.name), f"Run the model `{operation.name}`.\n\n{summary}"


def _declare(name, summary, positional, keywords, returns):
    """Return the source of a function that has only a signature and a docstring."""
    parameters = [positional, "*"] if positional else ["*"]
    lines = [summary, "", "Keywords:"]
    for key, (annotation, default, description) in keywords.items():
        parameters.append(f"{key}: {annotation}" + ("" if default is None else f" = {default}"))
        if description:
            lines += textwrap.wrap(f"{key}: {description}", 110, initial_indent="    ", subsequent_indent="        ")
    text = "\n".join(lines).replace("\\", "\\\\").removesuffix("\n\nKeywords:")
    body = textwrap.indent(f'"""{text}\n"""\n', "    ")
    return f"def {name}({', '.join(parameters)}) -> {returns}:\n{body}"


def _calculation_keywords(document, calculation):
    """Return a calculation's parameters, and the options for reading its file."""
    keywords, upload = _read_keywords(document, calculation.name), _upload_keywords(document)
    if calculation.subject == "portfolio":
        return keywords | {key: each for key, each in upload.items() if key in ("name", "mapping", "currency")}
    return keywords | ({key: upload[key] for key in ("name", "mapping")} if calculation.subject else {})


def _upload_keywords(document):
    return {key: each for key, each in _read_keywords(document, "portfolios").items() if key != "exposures"}


def _read_keywords(document, route):
    """Return the fields of a route's JSON body as keywords, the required ones first."""
    content = document["paths"][f"/v1/{route}"]["post"]["requestBody"]["content"]
    body, keywords = _resolve(document, content["application/json"]["schema"]), {}
    for key, field in body["properties"].items():
        annotation = " | ".join(dict.fromkeys(_accepted_types(document, field, key)))
        default = field.get("default", None if annotation.endswith("None") else ...)
        source = repr(default) if isinstance(default, str | int | float | None) else "..."
        keywords[key] = Keyword(
            annotation, None if key in body.get("required", []) else source, field.get("description")
        )
    return dict(sorted(keywords.items(), key=lambda item: item[1].default is not None))


def _accepted_types(document, schema, key=""):
    """Return the Python types that `to_request_value` turns into a value of this schema."""
    schema = _resolve(document, schema)
    if union := schema.get("anyOf") or schema.get("oneOf"):
        return [name for each in union for name in _accepted_types(document, each, key)]
    if values := schema.get("enum") or ([schema["const"]] if "const" in schema else None):
        return [f"Literal[{', '.join(map(repr, values))}]"]
    match schema.get("type"):
        case "array":
            items = dict.fromkeys(_accepted_types(document, schema.get("items", {})))
            return [f"Sequence[{' | '.join(items)}]", "Frame" if "Fields" in items else "SupportsToList"]
        case "object":
            return ["Fields", "HasId"] if schema.get("required") == ["run_id"] else ["Fields"]
        case "string" if key.endswith("_id"):
            return ["Stored"]
        case "string" if schema.get("format") == "date":
            return ["date", "str"]
    return [_SCALARS.get(schema.get("type"), "object")]


def _resolve(document, schema):
    return document["components"]["schemas"][schema["$ref"].rpartition("/")[2]] if "$ref" in schema else schema
