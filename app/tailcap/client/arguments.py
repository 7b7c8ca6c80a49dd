"""Converts callers' arguments, such as data frames and earlier runs, to the forms that the service takes."""

import io
from collections.abc import Callable, Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol, TypeAlias

from pydantic import BaseModel
from pydantic_core import to_json

if TYPE_CHECKING:
    import pandas
    import polars

_UPLOAD_OPTIONS = ("name", "mapping", "as_of", "currency", "eur_rate")


class HasId(Protocol):
    """A run, portfolio or dataset, which can be passed in place of its id."""

    @property
    def id(self) -> str:
        """The id."""


class SupportsToList(Protocol):
    """A NumPy array or a pandas series, which can be passed in place of a list."""

    def tolist(self) -> object:
        """Return the values as a list."""


Stored: TypeAlias = str | HasId
"""A run, portfolio or dataset, or its id."""
Fields: TypeAlias = Mapping[str, Any] | BaseModel
"""A nested object of a request: a dictionary, or a part of an earlier result."""
Frame: TypeAlias = "polars.DataFrame | pandas.DataFrame"
TableInput: TypeAlias = "str | PathLike[str] | bytes | Frame | Sequence[Mapping[str, Any]]"
"""A file's path, a file's bytes, a data frame, or a list of dictionaries."""


def _to_polars(frame: Frame) -> "polars.DataFrame":
    """Return a frame as a Polars frame. In pandas, NaN means missing, and a named index is a column."""
    import polars

    if isinstance(frame, polars.DataFrame):
        return frame
    if not hasattr(frame, "reset_index"):
        raise TypeError(f"A table must be a path, bytes, a list or a data frame, and not a {type(frame).__name__}.")
    flat = frame.reset_index() if any(frame.index.names) else frame
    columns = []
    for name, column in flat.items():
        if str(column.dtype) in ("float64", "int64", "bool"):
            columns.append(polars.Series(str(name), column.to_numpy(), nan_to_null=True))
        else:
            columns.append(polars.Series(str(name), column.astype(object).where(column.notna(), None).tolist()))
    return polars.DataFrame(columns)


def to_file(table: TableInput) -> Path | bytes:
    """Return a table as a path or a file's bytes. A frame becomes Parquet, which keeps every digit and type."""
    if isinstance(table, str | PathLike):
        return Path(table)
    if isinstance(table, bytes):
        return table
    if isinstance(table, Sequence):
        return encode_json(table)
    _to_polars(table).write_parquet(file := io.BytesIO())
    return file.getvalue()


def to_request_value(value: Any, is_run: Callable[[Any], bool], name: str = "") -> Any:
    """Return an argument as plain dictionaries and lists.

    A run becomes its id in a field whose `name` ends with `_id`, and `{"run_id": id}` elsewhere. A frame becomes its
    rows.
    """
    if is_run(value):
        return value.id if name.endswith("_id") else {"run_id": value.id}
    if isinstance(value, BaseModel):
        return value.id if name.endswith("_id") and hasattr(value, "id") else value.model_dump(exclude_none=True)
    if isinstance(value, Mapping):
        return {key: to_request_value(inner, is_run, str(key)) for key, inner in value.items()}
    if isinstance(value, list | tuple):
        return [to_request_value(inner, is_run) for inner in value]
    if type(value).__name__ == "DataFrame" or hasattr(value, "__dataframe__"):
        return _to_polars(value).to_dicts()
    return value.tolist() if hasattr(value, "tolist") else value


def encode_json(document: object) -> bytes:
    """Return JSON in which NaN stays NaN, so that the service rejects it and does not read it as missing."""
    return to_json(document, inf_nan_mode="constants")


def pop_upload_options(parameters: dict[str, Any]) -> dict[str, Any]:
    """Remove the options for reading a file from a calculation's parameters, and return them.

    A lender's own grades cannot be read without their scale, so `rating_scale` is copied into the mapping.
    """
    options = {name: parameters.pop(name) for name in _UPLOAD_OPTIONS if name in parameters}
    mapping = options.get("mapping") or {}
    if parameters.get("rating_scale") is not None and isinstance(mapping, Mapping):
        options["mapping"] = {"rating_scale": parameters["rating_scale"], **mapping}
    return options
