"""Any JSON document as facts and tables, so that a result needs no view of its own to be readable.

The document's schema tells the service's own field names, which get a label, a unit and a hint, from keys that are
a user's text and stay as they are.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

from tailcap.core.assumptions import adapter
from tailcap.core.units import Unit
from tailcap.reports.flatten import JsonPath
from tailcap.reports.units import value_unit
from tailcap.web.blocks import Block, Fact, Facts, Heading, Json, Table
from tailcap.web.formats import cell
from tailcap.web.labels import label

MAX_ROWS = 200
MAX_COLUMNS = 40
_SHORT_LIST = 6
_NARROW_TABLE = 5
_INNER_TABLES = 30


@dataclass(frozen=True)
class OutlineItem:
    """A value in a document, with what the schema says about it."""

    value: Any
    label: str
    schema: Json
    root: Any
    """The type of the whole document."""
    path: JsonPath = ()
    name: str = ""
    """The field's name, if the value is a field."""

    @property
    def unit(self) -> Unit:
        """The unit that the schema declares. A group's key is the user's own value, and is shown as it is."""
        return "text" if "key" in self.path[-2:] else value_unit(self.root, self.path, self.value)

    @property
    def hint(self) -> str:
        """The field's description."""
        return str(self.schema.get("description", "")).replace("`", "")

    @property
    def is_plain(self) -> bool:
        """Whether it is a single value or a list of single values."""
        if isinstance(self.value, list):
            return not any(isinstance(each, dict | list) for each in self.value)
        return not isinstance(self.value, dict)

    @property
    def is_short(self) -> bool:
        """Whether it fits in one cell."""
        return self.is_plain and not (isinstance(self.value, list) and len(self.value) > _SHORT_LIST)

    @property
    def text(self) -> str:
        """The value as text."""
        if self.name.endswith("interval") and isinstance(self.value, list) and len(self.value) == 2:
            return " to ".join(cell(end, self.unit) for end in self.value)
        if isinstance(self.value, list) and len(self.value) > MAX_ROWS:
            return f"{cell(self.value[:MAX_ROWS], self.unit)}; and {len(self.value) - MAX_ROWS:,} more"
        return cell(self.value, self.unit)

    def parts(self) -> list["OutlineItem"]:
        """Return the entries that are not empty, up to MAX_ROWS."""
        form = self._form()
        if isinstance(self.value, list):
            return [self._part(each, str(at), form.get("items")) for at, each in enumerate(self.value[:MAX_ROWS], 1)]
        fields, others = form.get("properties", {}), form.get("additionalProperties")
        others = next(iter(form.get("patternProperties", {}).values()), others)
        return [
            self._field(key, each, fields[key]) if key in fields else self._part(each, key, others)
            for key, each in list(self.value.items())[:MAX_ROWS]
            if each not in (None, [], {})
        ]

    def _field(self, name: str, value: Any, schema: Json) -> "OutlineItem":
        return OutlineItem(value, label(name), schema, self.root, (*self.path, name), name)

    def _part(self, value: Any, name: str, schema: Any) -> "OutlineItem":
        return OutlineItem(value, name, schema if isinstance(schema, dict) else {}, self.root, (*self.path, name))

    def _form(self) -> Json:
        """Return the one among the schema's alternatives that the value matches."""
        kind = "array" if isinstance(self.value, list) else "object"
        forms = [form for form in self._alternatives(self.schema) if form.get("type") == kind]
        fitting = (
            form for form in forms if kind == "array" or set(self.value) <= set(form.get("properties", self.value))
        )
        return next(fitting, forms[0] if forms else {})

    def _alternatives(self, schema: Json) -> Iterator[Json]:
        if "$ref" in schema:
            schema = _json_schema(self.root)["$defs"][schema["$ref"].rpartition("/")[2]]
        for each in schema.get("anyOf") or schema.get("oneOf") or ():
            yield from self._alternatives(each)
        yield schema


@cache
def _json_schema(schema: Any) -> Json:
    return {} if schema is None else adapter(schema).json_schema()


def outline(title: str, document: Json, schema: Any, *, under_title: bool = False) -> list[Block]:
    """Lay out a document whose type is `schema`. With `under_title`, inner blocks' titles start with `title`."""
    root = OutlineItem(dict(document), title, _json_schema(schema), schema)
    return list(_blocks(root, title, f"{title} › " if under_title else ""))


def _blocks(item: OutlineItem, title: str, prefix: str) -> Iterator[Block]:
    parts = item.parts()
    if parts and all(isinstance(part.value, dict | list) for part in parts) and _are_alike(item, parts):
        yield from _tables(item, parts, title)
        return
    series = _series(parts)
    if plain := [part for part in parts if part.is_plain and part.label not in series]:
        facts = [Fact(part.label, part.text, part.hint) for part in plain]
        yield Facts(title=title, note=_truncation_note(item), items=facts)
    if series:
        yield _series_table(list(series.values()), title)
    for part in parts:
        if not part.is_plain:
            yield from _blocks(part, prefix + part.label, f"{prefix}{part.label} › ")


def _are_alike(item: OutlineItem, parts: Sequence[OutlineItem]) -> bool:
    """Return whether the parts can be the rows of one table, as a list's entries can and an object's fields cannot."""
    return all(part.schema == parts[0].schema for part in parts) and (
        isinstance(item.value, list) or (len(parts) > 1 and len({type(part.value) for part in parts}) == 1)
    )


def _series(parts: Sequence[OutlineItem]) -> dict[str, OutlineItem]:
    """Return the long lists of one length, which read best side by side."""
    long = [part for part in parts if part.is_plain and not part.is_short]
    length = max((len(part.value) for part in long), default=0)
    alike = {part.label: part for part in long if len(part.value) == length}
    return alike if len(alike) > 1 else {}


def _series_table(series: Sequence[OutlineItem], title: str) -> Table:
    headings = [Heading(each.label, not isinstance(each.value[0], str), each.hint) for each in series]
    rows = list(zip(*([part.text for part in each.parts()] for each in series), strict=True))
    return Table(
        title=title, note=_truncation_note(series[0]), headings=headings, rows=rows, wide=len(series) > _NARROW_TABLE
    )


def _tables(item: OutlineItem, records: Sequence[OutlineItem], title: str) -> Iterator[Block]:
    """Yield one table of the records' short values, and then each record's own tables."""
    cells = [dict(_cells(record, "")) for record in records]
    columns = dict(list({name: part for row in cells for name, part in row.items()}.items())[:MAX_COLUMNS])
    named = isinstance(item.value, dict)
    headings = [Heading(name, not isinstance(part.value, str | bool), part.hint) for name, part in columns.items()]
    rows = [
        [record.label] * named + [row[name].text if name in row else "" for name in columns]
        for record, row in zip(records, cells, strict=True)
    ]
    if columns:
        note = _truncation_note(item) or ("Only the first columns are shown." if len(columns) == MAX_COLUMNS else "")
        wide = len(columns) > _NARROW_TABLE
        yield Table(title=title, note=note, headings=[Heading("")] * named + headings, rows=rows, wide=wide)
    for record, row in zip(records[:_INNER_TABLES], rows, strict=False):
        name = f"{title} › {row[0] if row and not headings[0].numeric else record.label}" if columns else title
        rest = _inner_lists(record)
        if series := _series(list(rest.values())):
            yield _series_table(list(series.values()), name)
        for part in rest.values():
            if part.label not in series:
                yield from _blocks(part, f"{name} › {part.label}", f"{name} › {part.label} › ")
    if any(map(_inner_lists, records[_INNER_TABLES:])):
        text = f"Shown for the first {_INNER_TABLES} of {len(item.value):,}. The workbook and the JSON have all."
        yield Facts(title=title, items=[Fact("Inner tables", text)])


def _inner_lists(record: OutlineItem) -> dict[str, OutlineItem]:
    return {part.label: part for part in record.parts() if isinstance(part.value, list) and not part.is_short}


def _cells(record: OutlineItem, prefix: str) -> Iterator[tuple[str, OutlineItem]]:
    for part in sorted(record.parts(), key=lambda part: part.name not in ("key", "name", "id")):
        if part.is_short:
            yield prefix + part.label, part
        elif isinstance(part.value, dict):
            yield from _cells(part, "" if part.name == "key" else f"{prefix}{part.label} › ")


def _truncation_note(item: OutlineItem) -> str:
    size = len(item.value)
    return f"The first {MAX_ROWS} of {size:,}. The workbook and the JSON have all." if size > MAX_ROWS else ""
