"""A calculation that has succeeded, with typed parameters and result."""

import threading
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Generic, TypeVar, cast

import polars as pl
from pydantic import Field

from tailcap.core.assumptions import Assumption
from tailcap.core.dataset import Subject
from tailcap.core.diagnostics import Diagnostics
from tailcap.core.errors import Notice, parse
from tailcap.core.locks import KeyedLocks
from tailcap.core.schema import Schema
from tailcap.numerics.arrays import Floats


class Result(Schema):
    """The base of every calculation's result."""

    presets: dict[str, str] = Field(default_factory=dict)
    """The built-in values that were used, by kind. The run's `assumptions` give their figures and sources."""


T = TypeVar("T")
P = TypeVar("P", bound=Schema)
R = TypeVar("R", bound=Result)


@dataclass(frozen=True, kw_only=True)
class RunType(Generic[P, R]):
    """What is needed to read the runs of a calculation. `Calculation` adds how to make them."""

    name: str
    parameters: type[P]
    result: type[R]
    predict: "Callable[[Run[P, R], Subject, Diagnostics], Floats] | None" = None
    """Returns the PD of each row of a portfolio or dataset, if such a run can be another calculation's `scorecard`."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Run(Generic[P, R]):
    """A calculation that succeeded, with all that is needed to repeat it.

    The JSON is what is stored and served. Code reads the typed `parameters` and `result`.
    """

    id: str
    calculation: RunType[P, R]
    parameters_json: dict[str, Any]
    result_json: dict[str, Any]
    assumptions: tuple[Assumption, ...]
    warnings: tuple[Notice, ...]
    tables: Mapping[str, pl.DataFrame]
    """`rows`, `distribution`, and the calculation's other tables. A stored run loads each on first use."""
    load_subject: Callable[[], Subject | None]
    upload_id: str | None = None
    """The id of the run's portfolio or dataset, if the service has stored that."""
    _memos: dict[Hashable, object] = field(default_factory=dict, repr=False)
    _building: "KeyedLocks[threading.Lock]" = field(default_factory=lambda: KeyedLocks(threading.Lock), repr=False)

    @property
    def model(self) -> str:
        """The name of the calculation."""
        return self.calculation.name

    @cached_property
    def parameters(self) -> P:
        """The request's parameters, with their defaults."""
        return parse(self.calculation.parameters, self.parameters_json)

    @cached_property
    def result(self) -> R:
        """The calculation's result."""
        return self.calculation.result.model_validate(self.result_json)

    def memo(self, key: Hashable, build: Callable[[], T]) -> T:
        """Return a value derived from this run, which the first thread to ask builds. It lasts as long as the run."""
        if key not in self._memos:
            with self._building[key]:
                if key not in self._memos:
                    self._memos[key] = build()
        return cast(T, self._memos[key])


AnyRun = Run[Any, Any]
