"""Finds what would break a program that was written against an earlier OpenAPI document.

A request may only accept more than it did, and a response may only promise more. A response's enumerations may grow,
and so may its discriminated unions, whose members are compared by their tags.

No library does this here: oasdiff is a Go program that is on neither PyPI nor conda-forge, swagger-spec-compatibility
reads only Swagger 2, and the other checkers on PyPI are early 0.x releases or no longer maintained.
"""

_LOWER = ("minimum", "exclusiveMinimum", "minLength", "minItems", "minProperties")
_UPPER = ("maximum", "exclusiveMaximum", "maxLength", "maxItems", "maxProperties")
_NO_DEFAULT = object()


def find_breaking_changes(old, new):
    """Return a line for each change from `old` to `new` that would break a caller."""
    comparison = _Comparison(old, new)
    found = []
    for path, operations in old["paths"].items():
        for method, before in operations.items():
            after, at = new["paths"].get(path, {}).get(method), f"{method.upper()} {path}"
            found += [f"{at} is gone"] if after is None else comparison.operation(before, after, at)
    return found


class _Comparison:
    def __init__(self, old, new):
        self.old, self.new, self.open_pairs = old, new, set()
        self.clean_pairs, self.cycles = set(), 0

    def operation(self, before, after, at):
        was, now = before.get("x-role"), after.get("x-role")
        if now not in (None, was) and was != "admin" and (was is None or now != "reader"):
            yield f"{at} needs a higher role"
        yield from self.schema(_parameters(before), _parameters(after), f"{at} parameters", request=True)
        yield from self.content(before.get("requestBody", {}), after.get("requestBody", {}), f"{at} body", request=True)
        for status, response in before["responses"].items():
            pair = _resolve(self.old, response), _resolve(self.new, after["responses"].get(status, {}))
            yield from self.content(*pair, f"{at} {status}", request=False)

    def content(self, before, after, at, request):
        for media, body in before.get("content", {}).items():
            if media not in after.get("content", {}):
                yield f"{at} {media} is gone"
            else:
                yield from self.schema(body.get("schema", {}), after["content"][media].get("schema", {}), at, request)

    def schema(self, before, after, at, request):
        pair = (id(_resolve(self.old, before)), id(_resolve(self.new, after)), request)
        if pair in self.open_pairs:  # a schema that holds itself
            self.cycles += 1
            return
        was, now = _default(before), _default(after)
        if request and was is not _NO_DEFAULT and not _keeps(was, None if now is _NO_DEFAULT else now):
            yield f"{at} has another default"
        references = (before.get("$ref"), after.get("$ref"), request)
        if references in self.clean_pairs:
            return
        self.open_pairs.add(pair)
        cycles = self.cycles
        olds, news = _members(self.old, before), _members(self.new, after)
        if olds and news:
            found = list(self.tagged(olds, news, at, request))
        else:
            found = list(self.union(_choices(self.old, before), _choices(self.new, after), at, request))
        self.open_pairs.remove(pair)
        if "$ref" in before and "$ref" in after and not found and cycles == self.cycles:  # compared in full
            self.clean_pairs.add(references)
        yield from found

    def tagged(self, olds, news, at, request):
        for tag, member in olds.items():
            if tag in news:
                yield from self.schema(member, news[tag], f"{at}({tag})", request)
            else:
                yield f"{at}({tag}) is gone"

    def union(self, olds, news, at, request):
        for needed in olds if request else news:
            pairs = [(needed, each) for each in news] if request else [(each, needed) for each in olds]
            yield from min((list(self.single(*each, at, request)) for each in pairs), key=len)

    def single(self, before, after, at, request):
        narrow, wide = (before, after) if request else (after, before)
        if wide.get("type") not in (None, narrow.get("type")) and (narrow.get("type"), wide["type"]) != (
            "integer",
            "number",
        ):
            yield f"{at} has another type"
            return
        for name in set(wide.get("required", [])) - set(narrow.get("required", [])):
            yield f"{at}.{name} is now {'required' if request else 'optional'}"
        if request:
            yield from _tightened(before, after, at)
        elif "const" in before and after.get("const") != before["const"]:
            yield f"{at} has another value"
        for name, field in before.get("properties", {}).items():
            if name not in after.get("properties", {}):
                yield f"{at}.{name} is gone"
            else:
                yield from self.schema(field, after["properties"][name], f"{at}.{name}", request)
        for part in ("items", "additionalProperties"):
            if isinstance(before.get(part), dict) and isinstance(after.get(part), dict):
                yield from self.schema(before[part], after[part], f"{at}[]", request)
        for pattern, value in before.get("patternProperties", {}).items():
            if pattern in after.get("patternProperties", {}):
                yield from self.schema(value, after["patternProperties"][pattern], f"{at}[]", request)
        olds, news = before.get("prefixItems", []), after.get("prefixItems", [])
        if olds and len(olds) != len(news):
            yield f"{at} has another length"
        for index, pair in enumerate(zip(olds, news, strict=False)):
            yield from self.schema(*pair, f"{at}[{index}]", request)


def _tightened(before, after, at):
    for bound in (*_LOWER, *_UPPER):
        sign = 1 if bound in _LOWER else -1
        if bound in after and (bound not in before or sign * after[bound] > sign * before[bound]):
            yield f"{at} has a tighter {bound}"
    if after.get("pattern") not in (None, before.get("pattern")):
        yield f"{at} has another pattern"
    olds, news = (each.get("enum", [each["const"]] if "const" in each else None) for each in (before, after))
    if news is not None and (olds is None or not all(value in news for value in olds)):
        yield f"{at} accepts fewer values"


def _parameters(operation):
    listed = operation.get("parameters", [])
    return {
        "properties": {each["name"]: each["schema"] for each in listed},
        "required": [each["name"] for each in listed if each["required"]],
    }


def _default(schema):
    return schema.get("x-default", schema.get("default", _NO_DEFAULT))


def _keeps(old, new):
    """Return whether a default is the same, but for the fields that an object has gained."""
    if isinstance(old, dict) and isinstance(new, dict):
        return all(name in new and _keeps(value, new[name]) for name, value in old.items())
    return old == new


def _resolve(document, node):
    if "$ref" not in node:
        return node
    _, _, section, name = node["$ref"].split("/")
    return document["components"][section][name]


def _members(document, schema):
    """Return the members of a discriminated union by their tags, such as `model=basel`. Other schemas have none."""
    discriminator = _resolve(document, schema).get("discriminator", {})
    mapping = discriminator.get("mapping", {})
    return {f"{discriminator['propertyName']}={tag}": {"$ref": target} for tag, target in mapping.items()}


def _choices(document, schema):
    schema = _resolve(document, schema)
    if isinstance(schema.get("type"), list):
        return [schema | {"type": each} for each in schema["type"]]
    union = schema.get("anyOf") or schema.get("oneOf")
    return [choice for each in union for choice in _choices(document, each)] if union else [schema]
