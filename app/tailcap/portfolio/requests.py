"""Prepares a calculation from a whole request: its portfolio or dataset, stored or inline, and its parameters."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

from pydantic import model_validator

from tailcap.core.calculation import AnyCalculation
from tailcap.core.context import Context
from tailcap.core.dataset import Subject, TableSource
from tailcap.core.errors import InputError, parse
from tailcap.core.execution import Prepared, prepare
from tailcap.core.schema import Name, Schema
from tailcap.portfolio.inputs import requested_scale
from tailcap.portfolio.linked import select_kept_tables
from tailcap.portfolio.obligors import warn_of_divided_obligors
from tailcap.portfolio.parameters import PortfolioParameters
from tailcap.portfolio.records import load_dataset, portfolio_from_records
from tailcap.portfolio.selection import Selection
from tailcap.portfolio.table import Portfolio, Terms


class RunSource(Schema):
    """What a request for a run, other than an estimation, gives beside the calculation's parameters."""

    reference: Name | None = None
    """The caller's own text, such as an application number. The list of runs can be filtered by it."""


class PortfolioSource(RunSource, Selection, Terms):
    """The portfolio of a request, stored or inline."""

    portfolio_id: Name | None = None
    """A stored portfolio. `as_of` and `eur_rate`, if given, replace its own for this run, with a warning."""
    exposures: list[dict[str, Any]] | None = None
    """The rows themselves. `GET /v1/columns` lists their columns."""

    @model_validator(mode="after")
    def _check_one_source(self) -> Self:
        if (self.portfolio_id is None) == (self.exposures is None):
            raise ValueError("Give either portfolio_id or exposures")
        return self


SOURCE_SCHEMAS: dict[str | None, type[Schema]] = {"portfolio": PortfolioSource, "dataset": TableSource, None: RunSource}


@dataclass(frozen=True)
class LoadedRequest:
    """A request whose table has been loaded and whose parameters have been parsed."""

    parameters: Schema
    reference: str | None
    subject: Subject | None = None
    """The whole portfolio or dataset, before `selection`."""
    upload_id: str | None = None
    """The id of the portfolio or dataset, if it is stored."""
    selection: Selection | None = None

    def prepare(self, calculation: AnyCalculation, context: Context) -> Prepared[Any]:
        """Validate the calculation's input, or raise InputError."""
        subject = self.subject
        if isinstance(subject, Portfolio):
            subject = subject if self.selection is None else self.selection.apply(subject, context)
            warn_of_divided_obligors(subject, context.diagnostics)
        return prepare(calculation, subject, self.parameters, context)


def prepare_request(
    calculation: AnyCalculation, request: Mapping[str, Any], context: Context
) -> tuple[Prepared[Any], LoadedRequest]:
    """Load and validate a request, or raise InputError."""
    loaded = load_request(calculation, request, context)
    return loaded.prepare(calculation, context), loaded


def load_request(calculation: AnyCalculation, request: Mapping[str, Any], context: Context) -> LoadedRequest:
    """Parse a request and load its portfolio or dataset."""
    source, parameters = _parse_request(calculation, request)
    if isinstance(source, TableSource):
        return LoadedRequest(parameters, None, load_dataset(source, context), source.dataset_id)
    assert isinstance(source, RunSource)
    if not isinstance(source, PortfolioSource):
        return LoadedRequest(parameters, source.reference)
    portfolio = _load_portfolio(source, parameters, context)
    kept = select_kept_tables(portfolio, calculation.parameters, vars(parameters), context.diagnostics)
    selection = Selection(where=source.where, columns=source.columns) if source.where or source.columns else None
    return LoadedRequest(
        parameters.model_copy(update=kept), source.reference, portfolio, source.portfolio_id, selection
    )


def _parse_request(calculation: AnyCalculation, request: Mapping[str, Any]) -> tuple[Schema, Schema]:
    """Parse a request's source and its parameters. Both are validated before raising, to report all errors at once."""
    source = SOURCE_SCHEMAS[calculation.subject]
    own = {name: value for name, value in request.items() if name in source.model_fields}
    others = {name: value for name, value in request.items() if name not in own}
    parsed, errors = [], []
    for schema, given in ((source, own), (calculation.parameters, others)):
        try:
            parsed.append(parse(schema, given))
        except InputError as error:
            errors.append(error)
    if errors:
        raise InputError([problem for each in errors for problem in each.problems], sum(each.count for each in errors))
    return parsed[0], parsed[1]


def _load_portfolio(source: PortfolioSource, parameters: Schema, context: Context) -> Portfolio:
    """Return the inline portfolio, or the stored one with the request's terms and rating scale applied."""
    terms = source.model_dump(include=set(Terms.model_fields), exclude_unset=True, exclude_none=True)
    named = parameters.rating_scale if isinstance(parameters, PortfolioParameters) else None
    scale = requested_scale(named, context)
    if source.portfolio_id is None:
        return portfolio_from_records(source.exposures or [], Terms(**terms), scale, context)
    stored = Portfolio.load(context.sources, source.portfolio_id)
    if terms.get("currency", stored.terms.currency) != stored.terms.currency:
        message = f"The portfolio's amounts are in {stored.terms.currency}."
        raise InputError.of("wrong_currency", message, parameter="currency", value=source.currency)
    for name in ("as_of", "eur_rate"):
        if (own := getattr(stored.terms, name)) is not None and terms.get(name, own) != own:
            message = f"The portfolio was stored with {name} {own}, and this run takes {terms[name]} in its place."
            context.diagnostics.warn(f"{name}_replaced", message, severity="high")
    if scale is not None and scale.own_grades:  # the ratings are then these grades, whose D is no default
        stored = replace(stored, rating_scale=scale)
    return replace(stored, terms=stored.terms.model_copy(update=terms))
