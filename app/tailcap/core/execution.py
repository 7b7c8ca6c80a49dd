"""Takes a calculation from its parameters to a finished run, in the same way inside and outside the service."""

import math
import uuid
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Generic

import polars as pl

from tailcap.core.calculation import AnyCalculation, Calculation, Output, Query, Response
from tailcap.core.context import Context
from tailcap.core.dataset import Subject
from tailcap.core.errors import InputError, parse
from tailcap.core.job import Job
from tailcap.core.run import AnyRun, P, R, Run
from tailcap.core.schema import Schema
from tailcap.core.unused import warn_of_unused_parameters, warn_of_unused_tables

_BYTES_PER_ROW = 150  # a lower bound: the standardised approach takes 190, and a whole Basel run 350


@dataclass(frozen=True)
class Prepared(Generic[R]):
    """A calculation whose input has been validated."""

    calculation: Calculation[Any, Any, Any, R]
    subject: Subject | None
    parameters: Schema
    inputs: Any
    context: Context
    cost: float

    def compute(self, job: Job) -> Output[R]:
        """Compute the output. Its warnings go to the context's diagnostics."""
        output = self.calculation.compute(self.inputs, replace(job, diagnostics=self.context.diagnostics))
        self.context.diagnostics.raise_errors()
        presets = {used.kind: used.name for used in self.context.assumptions if used.version is None}
        return replace(output, result=output.result.model_copy(update={"presets": presets}))

    def run(self, job: Job, id: str) -> Run[Any, R]:
        """Compute the output, warn of the input that it did not use, and return it as a run with this id."""
        output = self.compute(job)
        tables = {**output.tables} if output.rows is None else {"rows": output.rows, **output.tables}
        for name, table in tables.items():
            _check_finite(name, table)
        subject = self.subject
        if subject is not None:
            subject.warn_of_unused_columns(self.calculation.output_tables.get("rows", ()), self.context.diagnostics)
            warn_of_unused_tables(subject.tables, self.parameters, self.context)
        warn_of_unused_parameters(self.parameters, self.context)
        return Run(
            id=id,
            calculation=self.calculation,
            parameters_json=self.parameters.model_dump(mode="json"),
            result_json=output.result.model_dump(mode="json"),
            assumptions=self.context.assumptions,
            warnings=self.context.diagnostics.warnings,
            tables=tables,
            load_subject=lambda: subject,
        )


def prepare(
    calculation: Calculation[Any, Any, Any, R],
    subject: Subject | None,
    parameters: Schema | Mapping[str, Any],
    context: Context,
) -> Prepared[R]:
    """Validate the input of a calculation, or raise InputError."""
    parsed = parse(calculation.parameters, parameters)
    if subject is not None:
        context.limits.check_memory(_BYTES_PER_ROW * subject.table.height, remedy="Split the table")
        subject = replace(subject, columns_read=context.track_columns(subject.rows_field))
        context = context.with_diagnostics(context.diagnostics.for_rows(subject.table.get_column("id", default=None)))
    inputs = calculation.prepare(subject, parsed, context)
    context.diagnostics.raise_errors()
    cost = calculation.cost(inputs)
    context.limits.check("max_run_seconds", cost, remedy="Ask for less work")
    return Prepared(calculation, subject, parsed, inputs, context, cost)


def calculate(
    calculation: AnyCalculation,
    subject: Subject | None,
    parameters: Schema | Mapping[str, Any],
    context: Context | None = None,
    job: Job | None = None,
) -> AnyRun:
    """Prepare and compute a calculation in one step."""
    return prepare(calculation, subject, parameters, context or Context()).run(job or Job(), uuid.uuid4().hex)


def execute_query(query: Query[P, Response], request: P | Mapping[str, Any], context: Context) -> Response:
    """Return the response to a query, or raise InputError. A request that is parsed has its policy applied already."""
    if query.apply_policy is not None and isinstance(request, Mapping):
        request = query.apply_policy(request, context, "defaults")
    parsed = parse(query.request, request)
    return _add_warnings(query.respond(parsed, context), parsed, context)


def execute_run_query(run: AnyRun, name: str, request: Mapping[str, Any], context: Context) -> Schema:
    """Return the response to the query `name` on a finished run, or raise InputError."""
    queries = run.calculation.queries if isinstance(run.calculation, Calculation) else ()
    query = next((each for each in queries if each.name == name), None)
    if query is None:
        raise InputError.of("wrong_run", f"A {run.model} run has no query {name}.", value=run.id)
    parsed = parse(query.request, request)
    response: Schema = query.respond(run, parsed, context)
    return _add_warnings(response, parsed, context)


def _add_warnings(response: Response, request: Schema, context: Context) -> Response:
    context.diagnostics.raise_errors()
    warn_of_unused_parameters(request, context)
    if "warnings" not in type(response).model_fields:
        return response
    return response.model_copy(update={"warnings": context.diagnostics.warnings})


def _check_finite(name: str, table: pl.DataFrame) -> None:
    for column in table.iter_columns():
        if column.dtype.is_float() and not math.isfinite(column.sum()):  # one such value spoils the sum
            raise FloatingPointError(f"{name}.{column.name} holds a value that is not a finite number")
