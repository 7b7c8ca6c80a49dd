"""The base of every request and result, and the number types that they share."""

import inspect
import sys
from typing import Annotated, Any

from pydantic import BaseModel, Field, create_model

from tailcap.core.units import InUnit

MAX_AMOUNT = 1e18
"""Larger than any portfolio in any currency, and small enough that squares and sums stay finite."""

Fraction = Annotated[float, Field(ge=0, le=1), InUnit("fraction")]
Confidence = Annotated[float, Field(gt=0, lt=1), InUnit("fraction")]
Amount = Annotated[float, Field(ge=0, le=MAX_AMOUNT), InUnit("amount")]
SignedAmount = Annotated[float, Field(ge=-MAX_AMOUNT, le=MAX_AMOUNT), InUnit("amount")]
Name = Annotated[str, Field(min_length=1, max_length=200, pattern=r"^[^\x00-\x1f]+$")]
Note = Annotated[str, Field(min_length=1, max_length=2000, pattern=r"^[^\x00]+$")]
Cell = str | bool | int | float | None


def _cache_module_files(*names: str) -> None:
    """Add modules to the cache of `inspect.getmodule`, which scans every loaded module on each miss.

    Before Python 3.13, Pydantic finds a class's docstrings by calling it on its own frames and on the class's.
    """
    for name in names:
        if file := getattr(sys.modules.get(name), "__file__", None):
            inspect.modulesbyfile.setdefault(file, name)


_cache_module_files(__name__, *(name for name in list(sys.modules) if name.startswith("pydantic.")))


class DocumentedModel(BaseModel, use_attribute_docstrings=True):
    """A model in which a docstring under a field is its description."""

    def __init_subclass__(cls, **options: Any) -> None:
        _cache_module_files(cls.__module__)
        super().__init_subclass__(**options)


class Schema(DocumentedModel, frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True):
    """A model that rejects unknown fields, NaN and infinity. A docstring under a field is its OpenAPI description."""


def create_schema(name: str, base: Any, /, **fields: Any) -> Any:
    """Create a schema at run time. It has no source, so Pydantic's slow search for its docstrings is turned off."""
    return create_model(name, __base__=base, __cls_kwargs__={"use_attribute_docstrings": False}, **fields)


class RunReference(Schema):
    """Stands for a value that an earlier run produced."""

    run_id: Name
