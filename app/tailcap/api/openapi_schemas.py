"""Rewrites the schemas of an OpenAPI document so that generators of clients give precise types.

Pydantic writes one schema for each class, which says what it would accept. A client also needs to know what it may
leave out of a request, and what it can rely on in a response.
"""

import json
from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import Any

JsonSchema = dict[str, Any]
Schemas = dict[str, JsonSchema]

CELL = [{"type": each} for each in ("string", "boolean", "integer", "number", "null")]
_PREFIX = "#/components/schemas/"
_NULL = {"type": "null"}
_NUMBER = {"type": "number"}
_SPARSE = ("FileMapping", "ProblemDocument")
"""These schemas, and those inside them, are sent without the fields that are null or have their defaults."""
_NEW_IN_QUOTES = ("reference", "row", "meets_hurdle", "within_limits", "max_amount", "limits")
_NEW_IN_BANKS = ("counterparty", "operational_risk", "leverage")
_SOMETIMES_ABSENT: dict[str, tuple[str, ...]] = {
    "Run": ("rows",),
    "SavedAssumption": ("warnings",),
    # What an earlier release stored lacks these.
    "BaselResult": (*_NEW_IN_BANKS, "overrides"),
    "IrbResult": ("overrides",),
    "OutputFloor": ("provision_adjustment",),
    "RegimeResult": _NEW_IN_BANKS,
    "StandardisedResult": ("overrides",),
    "CreditMetricsMeasure": ("var_approximation_error", "es_approximation_error"),
    "CreditMetricsResult": ("method_reason", "drawn_obligors"),
    "BridgeResult": ("from_model", "irb_rwa", "has_cr8"),
    "CapitalSource": ("as_of", "run_id", "bookings"),
    "Notice": ("severity", "columns"),
    "BatchQuoteReply": ("errors",),
    "Quote": _NEW_IN_QUOTES,
    "QuoteReply": (*_NEW_IN_QUOTES, "policy"),
    "RarocResult": ("run_rwa",),
    "ScorecardBin": ("special",),
    "StoredDataset": ("currencies",),
}
"""Fields that a response may lack, by the end of their schema's name.

Results are served as they were stored, so a field that is added to one belongs here.
"""


def refer_to(name: str) -> JsonSchema:
    """Return a reference to a named schema."""
    return {"$ref": _PREFIX + name}


def refine_schemas(document: dict[str, Any]) -> None:
    """Name the intervals and unions, and give requests and responses schemas of their own.

    No object may occur twice in the document, since they are changed in place.
    """
    schemas: Schemas = document["components"]["schemas"]
    _name_intervals(schemas)
    _name_unions(schemas)
    operations = [operation for path in document["paths"].values() for operation in path.values()]
    requests = _find_reachable(schemas, _list_bodies(each.get("requestBody", {}) for each in operations))
    responses = [response for each in operations for response in each["responses"].values()]
    bodies = _list_bodies([*responses, *document["components"]["responses"].values()])
    sparse = _find_reachable(schemas, map(refer_to, _SPARSE))
    complete = _find_reachable(schemas, bodies, skip="RunParameters") - sparse
    sent = _find_reachable(schemas, bodies)
    copies = {name: f"{name}Output" for name in sent & requests if _holds_fields(schemas, name)}
    for name in sent - (requests - copies.keys()):
        output = json.loads(json.dumps(schemas[name]))
        _describe_response(output, name, is_complete=name in complete)
        _rename_references(output, copies)
        if name in copies:
            _add_schema(schemas, copies[name], output | {"title": copies[name]})
        else:
            schemas[name] = output
    for body in bodies:
        _rename_references(body, copies)
    for name in requests:
        _move_defaults(schemas[name])
    document["components"]["schemas"] = dict(sorted(schemas.items()))


def _describe_response(schema: JsonSchema, name: str, *, is_complete: bool) -> None:
    """Allow new fields. If the object is sent with all its fields, require them."""
    if schema.get("additionalProperties") is False:
        del schema["additionalProperties"]
    fields = schema.get("properties", {})
    for field in fields.values():
        field.pop("default", None)
    if fields and is_complete and "additionalProperties" not in schema:  # a row has only some of its columns
        absent = {field for end, listed in _SOMETIMES_ABSENT.items() if name.endswith(end) for field in listed}
        schema["required"] = [field for field in fields if field not in absent]


def _move_defaults(schema: JsonSchema) -> None:
    """Move each `default` to `x-default`, since openapi-typescript makes a field with a `default` required.

    The description states it too, for the documentation page and for editors.
    """
    for field in schema.get("properties", {}).values():
        if "default" in field:
            default = field["x-default"] = field.pop("default")
            if default not in (None, [], {}):
                field["description"] = f"{field.get('description', '')}\n\nDefault: `{json.dumps(default)}`.".lstrip()


def _name_intervals(schemas: Schemas) -> None:
    """Name the pairs of numbers, and give each tuple of one type `items`, for generators that ignore `prefixItems`."""
    interval = {"type": "array", "prefixItems": [_NUMBER, _NUMBER], "minItems": 2, "maxItems": 2}
    for _, field, node in _list_fields(schemas):
        parts = node.get("prefixItems")
        if parts == interval["prefixItems"] and field.endswith("interval"):
            for key in interval:
                del node[key]
            node |= refer_to("Interval")
        elif parts and all(each == parts[0] for each in parts):
            node["items"] = parts[0]
    _add_schema(schemas, "Interval", {"description": "A lower and an upper bound.", **interval, "items": _NUMBER})


def _name_unions(schemas: Schemas) -> None:
    """Name each union, unless all its members are scalars.

    If different unions would share a name, each name starts with that of the first schema that has the union.
    """
    found: dict[str, dict[str, list[tuple[str, JsonSchema]]]] = defaultdict(lambda: defaultdict(list))
    for owner, field, node in _list_fields(schemas):
        members = [each for each in node.get("anyOf") or node.get("oneOf") or () if each != _NULL]
        if node.get("anyOf") == CELL:
            del node["anyOf"]
            node |= refer_to("Cell")
        elif len(members) > 1 and any(each.get("type") in (None, "array", "object") for each in members):
            shape = json.dumps(sorted(json.dumps(each, sort_keys=True) for each in members))
            found[_choose_union_name(field, members)][shape].append((owner, node))
    _add_schema(schemas, "Cell", {"description": "One value of a table.", "anyOf": CELL})
    for ending, shapes in found.items():
        for uses in shapes.values():
            name = ending if len(shapes) == 1 else min(owner for owner, _ in uses) + ending
            unions = [_replace_union(node, name) for _, node in uses]
            _add_schema(schemas, name, unions[0])


def _choose_union_name(field: str, members: list[JsonSchema]) -> str:
    """Name a union after its one named member or else its field: `XSource` if a run can supply it, else `XChoice`."""
    named = {each["$ref"].removeprefix(_PREFIX) for each in members if "$ref" in each}
    own = named - {"RunReference"}
    subject = own.pop() if len(own) == 1 else field.title().replace("_", "")
    return subject + ("Source" if "RunReference" in named else "Choice")


def _replace_union(node: JsonSchema, name: str) -> JsonSchema:
    """Replace a union with a reference to `name`, and return it. Null stays with the field."""
    keyword = "anyOf" if "anyOf" in node else "oneOf"
    members = node.pop(keyword)
    node |= {"anyOf": [refer_to(name), _NULL]} if _NULL in members else refer_to(name)
    union = {keyword: [each for each in members if each != _NULL]}
    return union | ({"discriminator": node.pop("discriminator")} if "discriminator" in node else {})


def _add_schema(schemas: Schemas, name: str, schema: JsonSchema) -> None:
    if name in schemas:
        raise ValueError(f"two schemas are named {name}")
    schemas[name] = schema


def _rename_references(schema: JsonSchema, names: dict[str, str]) -> None:
    references = {_PREFIX + old: _PREFIX + new for old, new in names.items()}
    for node in _walk(schema):
        if node.get("$ref") in references:
            node["$ref"] = references[node["$ref"]]
        mapping = node.get("discriminator", {}).get("mapping", {})
        mapping |= {tag: references.get(target, target) for tag, target in mapping.items()}


def _holds_fields(schemas: Schemas, name: str) -> bool:
    return any("properties" in schemas[each] for each in _find_reachable(schemas, [refer_to(name)]))


def _find_reachable(schemas: Schemas, roots: Iterable[JsonSchema], skip: str | None = None) -> set[str]:
    """Return the names of the schemas that `roots` lead to, without entering those whose names end in `skip`."""
    found, pending = set(), list(roots)
    while pending:
        for node in _walk(pending.pop()):
            name = node.get("$ref", "").removeprefix(_PREFIX)
            if name and name not in found and not (skip and name.endswith(skip)):
                found.add(name)
                pending.append(schemas[name])
    return found


def _list_bodies(messages: Iterable[dict[str, Any]]) -> list[JsonSchema]:
    return [body["schema"] for each in messages for body in each.get("content", {}).values() if "schema" in body]


def _list_fields(schemas: Schemas) -> list[tuple[str, str, JsonSchema]]:
    """Return every schema inside a field, with the names of the field's owner and of the field."""
    return [
        (owner, name, node)
        for owner, schema in schemas.items()
        for name, field in schema.get("properties", {}).items()
        for node in _walk(field)
    ]


def _walk(schema: JsonSchema) -> Iterator[JsonSchema]:
    """Yield a schema and all that are written inside it. References are not followed."""
    yield schema
    inner = [schema.get("items"), schema.get("additionalProperties")]
    inner += [each for key in ("anyOf", "oneOf", "allOf", "prefixItems") for each in schema.get(key, ())]
    inner += [each for key in ("properties", "patternProperties") for each in schema.get(key, {}).values()]
    for each in inner:
        if isinstance(each, dict):
            yield from _walk(each)
