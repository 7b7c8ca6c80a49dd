"""The bases of response schemas, and the conversion of stored records to JSON."""

from collections.abc import Callable, Sequence
from typing import Any, Generic, TypeVar

from pydantic import BaseModel, Field, JsonValue

from tailcap.core.errors import Notice
from tailcap.store.records import Record, format_time

T = TypeVar("T")
Row = dict[str, JsonValue]


class ApiResponse(BaseModel, use_attribute_docstrings=True, defer_build=True):
    """The base of the API's own response schemas. A later release may add fields."""


class Page(ApiResponse, Generic[T], use_attribute_docstrings=False):  # see `create_schema`
    """One page of a list, newest first."""

    items: list[T]
    next: str | None = Field(description="The `cursor` of the next page, or null on the last.")

    @classmethod
    def model_parametrized_name(cls, params: tuple[Any, ...]) -> str:
        """Return the name of a page's schema in OpenAPI, such as `RunSummaryPage`."""
        return f"{params[0].__name__}Page"


class RowPage(ApiResponse):
    """One page of a table's rows."""

    items: list[Row]
    next: str | None
    """The `cursor` of the next page, or null on the last."""
    total: int
    """The number of rows on all pages."""
    warnings: list[Notice] = Field(default_factory=list)


def to_document(record: Record, schema: type[BaseModel]) -> dict[str, Any]:
    """Return the fields of a record that `schema` names, with times as ISO 8601 text."""
    values = vars(record)
    names = (name for name in schema.model_fields if name in values)
    return {name: format_time(values[name]) if name == "at" or name.endswith("_at") else values[name] for name in names}


def to_page(page: tuple[Sequence[T], str | None], convert: Callable[[T], dict[str, Any]]) -> dict[str, Any]:
    """Return a page of records and its next cursor as the JSON of a Page."""
    return {"items": [convert(record) for record in page[0]], "next": page[1]}
