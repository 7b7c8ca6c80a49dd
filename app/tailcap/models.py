"""Every model as a plain function on a data frame or a file, with no server: `models.irb(frame, regime="crr3")`.

A function's name is its route's, with `_` for `/` and `-`, and its keywords are that route's parameters.
"""

import tempfile
import uuid
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import polars as pl

from tailcap.catalogue import CALCULATIONS, QUERIES, python_name
from tailcap.client.arguments import Table, as_file, upload_options, with_references
from tailcap.core.assumptions import Assumption
from tailcap.core.calculation import AnyCalculation, Query, RunQuery
from tailcap.core.context import Context
from tailcap.core.errors import Notice, parse
from tailcap.core.execution import execute_query, execute_run_query
from tailcap.core.job import Job, Threads, usable_cores
from tailcap.core.run import AnyRun
from tailcap.core.sources import MemorySources
from tailcap.ingest import UploadOptions, read_dataset, read_portfolio
from tailcap.portfolio.requests import prepare_request


@dataclass(frozen=True)
class LocalRun:
    """It can stand wherever a parameter takes a run or a run's id."""

    id: str
    model: str
    result: Any
    warnings: tuple[Notice, ...]
    parameters: dict[str, Any] = field(repr=False)
    assumptions: tuple[Assumption, ...] = field(repr=False)
    tables: Mapping[str, pl.DataFrame] = field(repr=False)
    _sources: MemorySources = field(repr=False)

    @property
    def rows(self) -> pl.DataFrame:
        return self.tables["rows"]


def _resolved(arguments: Mapping[str, Any]) -> tuple[dict[str, Any], MemorySources]:
    """The arguments with ids for runs, and sources that hold those runs and all that they used."""
    sources = MemorySources()

    def is_run(value: object) -> bool:
        if isinstance(value, LocalRun):
            sources.include(value._sources)
        return isinstance(value, LocalRun)

    return with_references(arguments, is_run), sources


def _source(
    calculation: AnyCalculation, data: Table, request: dict[str, Any], context: Context, sources: MemorySources
) -> dict[str, Any]:
    if calculation.subject is None:
        raise TypeError(f"{python_name(calculation.name)} takes only keywords")
    if isinstance(data, Sequence) and not isinstance(data, str | bytes):
        return {"exposures" if calculation.subject == "portfolio" else "records": _resolved({"rows": data})[0]["rows"]}
    id, options, file = uuid.uuid4().hex, parse(UploadOptions, upload_options(request)), as_file(data)
    with tempfile.TemporaryDirectory() as folder:
        if isinstance(file, bytes):
            content, file = file, Path(folder, "table")
            file.write_bytes(content)
        if calculation.subject == "portfolio":
            sources.portfolios[id] = read_portfolio(file, options, context).portfolio
        else:
            sources.datasets[id] = read_dataset(file, options, context).dataset
    return {f"{calculation.subject}_id": id}


def _calculation(calculation: AnyCalculation) -> Callable[..., LocalRun]:
    def function(data: "Table | None" = None, /, **parameters: Any) -> LocalRun:
        request, sources = _resolved(parameters)
        context = Context(sources)
        source = {} if data is None else _source(calculation, data, request, context, sources)
        prepared, _ = prepare_request(calculation, request | source, context)
        run: AnyRun = prepared.run(Job(pool=Threads(usable_cores())), uuid.uuid4().hex)
        sources.runs[run.id] = run
        return LocalRun(
            run.id, run.model, run.result, run.warnings, run.parameters_json, run.assumptions, run.tables, sources
        )

    return function


def _query(query: Query[Any, Any]) -> Callable[..., Any]:
    def function(**arguments: Any) -> Any:
        request, sources = _resolved(arguments)
        context = Context(sources)
        return execute_query(query, request, context)

    return function


def _run_query(query: RunQuery[Any, Any]) -> Callable[..., Any]:
    def function(run: LocalRun, /, **arguments: Any) -> Any:
        request, sources = _resolved({"run_id": run, **arguments})
        context = Context(sources)
        return execute_run_query(context.load_run(request.pop("run_id")), query.name, request, context)

    return function


def _functions() -> dict[str, Callable[..., Any]]:
    made: list[tuple[Any, Callable[..., Any]]] = [(each, _calculation(each)) for each in CALCULATIONS.values()]
    made += [(each, _query(each)) for each in QUERIES.values()]
    made += [(each, _run_query(each)) for calculation in CALCULATIONS.values() for each in calculation.queries]
    for declared, function in made:
        function.__name__ = function.__qualname__ = python_name(declared.name)
        function.__doc__ = f"{declared.summary}."
    return {function.__name__: function for _, function in made}


_FUNCTIONS = _functions()


def __getattr__(name: str) -> Callable[..., Any]:
    if name not in _FUNCTIONS:
        raise AttributeError(f"there is no model {name!r}; the models are: {', '.join(_FUNCTIONS)}")
    return _FUNCTIONS[name]


def __dir__() -> list[str]:
    return [*_FUNCTIONS, "LocalRun"]
