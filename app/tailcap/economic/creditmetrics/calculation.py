"""The `creditmetrics` calculation: a portfolio in, its result, rows and tables out."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from tailcap.core.calculation import Output
from tailcap.core.context import Context
from tailcap.core.groups import Grouping, group_rows
from tailcap.core.job import Job
from tailcap.economic.concentration import name_concentration
from tailcap.economic.creditmetrics.asymptotic import plan_asymptotic
from tailcap.economic.creditmetrics.exact import plan_exact
from tailcap.economic.creditmetrics.figures import CONTRIBUTIONS, Contributions, Figures, Labels, Method, Planner
from tailcap.economic.creditmetrics.inputs import Model, model_of
from tailcap.economic.creditmetrics.parameters import CreditMetricsParameters
from tailcap.economic.creditmetrics.results import CreditMetricsGroup, CreditMetricsResult
from tailcap.economic.creditmetrics.simulation import plan_simulation
from tailcap.numerics.arrays import Floats
from tailcap.numerics.sums import total
from tailcap.portfolio.table import Portfolio

METHODS: dict[str, Planner] = {"simulation": plan_simulation, "exact": plan_exact, "asymptotic": plan_asymptotic}
_SECONDS_A_ROW = 3e-6


@dataclass(frozen=True)
class Inputs:
    model: Model
    groups: Grouping | None
    method: Method


def prepare(portfolio: Portfolio, parameters: CreditMetricsParameters, context: Context) -> Inputs:
    groups = group_rows(portfolio.for_grouping(parameters.group_by), parameters.group_by, context)
    model = model_of(portfolio, parameters, context)
    if parameters.lgd_correlation and not model.book.exposures.lgd_sd.any():
        remedy = 'Give lgd_sd, or set stochastic_lgd to "seniority".'
        context.diagnostics.error(
            "invalid_parameter", "No row's LGD is random.", parameter="lgd_correlation", remedy=remedy
        )
    return Inputs(model, groups, METHODS[parameters.method](model.book, parameters, context))


def cost(inputs: Inputs) -> float:
    return inputs.method.cost + _SECONDS_A_ROW * len(inputs.model.portfolio)


def compute(inputs: Inputs, job: Job) -> Output[CreditMetricsResult]:
    model, parameters, rows = inputs.model, inputs.model.parameters, inputs.model.rows
    figures = inputs.method.figures(Labels(model.portfolio.obligor_ids(), rows.states, inputs.groups), job)
    sums = _additive_columns(model, figures.contributions)
    result = CreditMetricsResult(
        mode=parameters.mode,
        method=parameters.method,
        horizon=parameters.horizon,
        obligors=len(model.book.names),
        **{name: total(values) for name, values in sums.items() if name not in CONTRIBUTIONS},
        standard_deviation=figures.standard_deviation,
        measures=figures.measures,
        concentration=name_concentration(model.portfolio, rows.ead, rows.live, parameters.largest_names),
        correlation_repair=model.book.factors.repair,
        groups=None if inputs.groups is None else _groups(inputs.groups, sums, figures.contributions),
        **figures.more,
    )
    return Output(result, _rows(model, sums, figures), figures.tables)


def _additive_columns(model: Model, contributions: Contributions | None) -> dict[str, Floats]:
    rows, expected = model.rows, model.spread(model.book.expected_losses, model.book.exposures)
    sums = {"ead": np.where(rows.live, rows.ead, 0), "expected_loss": expected, "defaulted_loss": rows.defaulted_loss}
    if rows.values.unchanged is not None:
        sums["expected_value"] = np.where(rows.live, rows.values.unchanged - expected, 0)
    if contributions is not None:
        for name, values in zip(CONTRIBUTIONS, contributions.values, strict=True):
            sums[name] = model.spread(values, contributions.book.exposures)
    return sums


def _groups(
    groups: Grouping, sums: dict[str, Floats], contributions: Contributions | None
) -> tuple[CreditMetricsGroup, ...]:
    figures = {name: groups.sums(values) for name, values in sums.items()}
    if contributions is not None and contributions.group_errors is not None:
        figures |= _errors(contributions.group_errors)
    return groups.labelled(CreditMetricsGroup, figures)


def _errors(errors: Floats) -> dict[str, Floats]:
    return {f"{name}_standard_error": values for name, values in zip(CONTRIBUTIONS, errors, strict=True)}


def _rows(model: Model, sums: dict[str, Floats], figures: Figures) -> pl.DataFrame:
    rows, book, exposures = model.rows, model.book, model.book.exposures
    on_default = model.spread(exposures.loss[:, 0], exposures) + rows.defaulted_loss
    columns = {
        "ead": rows.ead,
        "pd": rows.pd,
        **({} if model.parameters.horizon == 1 else {"horizon_pd": np.where(rows.live, rows.probability[:, 0], 1)}),
        "lgd": rows.lgd,
        "loading": model.spread(book.names.loading[exposures.owner], exposures, np.nan),
        "loss_on_default": on_default,
        **{name: values for name, values in sums.items() if name != "ead"},
    }
    if rows.values.unchanged is not None:
        columns["unchanged_value"] = np.where(rows.live, rows.values.unchanged, np.nan)
        for state, rating in reversed(list(enumerate(rows.states))):
            columns[f"value_{rating}"] = columns["unchanged_value"] - model.spread(exposures.loss[:, state], exposures)
    if figures.contributions is not None:
        columns |= _beside_contributions(model, figures.contributions, figures.standard_deviation)
    series = (pl.Series(name, values, nan_to_null=True) for name, values in columns.items())
    return pl.DataFrame([model.portfolio.ids, *series])


def _beside_contributions(model: Model, contributions: Contributions, deviation: float) -> dict[str, Floats]:
    """Each row's standard deviation alone, what the portfolio's would fall by without it, and the errors."""
    book = contributions.book
    squares = book.joint_moments(book.exposures.loss) + contributions.downturn_variance
    variance = np.maximum(squares - book.expected_losses**2, 0)
    fall = np.minimum(2 * contributions.values[2] * deviation - variance, deviation**2)
    marginal = fall / np.maximum(deviation + np.sqrt(deviation**2 - fall), 1e-300)
    columns = {"standalone_sd": np.sqrt(variance), "marginal_sd": marginal}
    if contributions.errors is not None:
        columns = _errors(contributions.errors) | columns
    return {name: model.spread(values, book.exposures) for name, values in columns.items()}
