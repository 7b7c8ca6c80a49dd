"""Builds the result, rows and tables of a CreditMetrics run."""

import numpy as np
import polars as pl

from tailcap.core.calculation import Output
from tailcap.core.groups import Grouping
from tailcap.core.job import Job
from tailcap.economic.creditmetrics.engine.method import Contributions, MethodOutput, OutputLabels
from tailcap.economic.creditmetrics.inputs.model import CreditMetricsInputs, CreditMetricsModel
from tailcap.economic.creditmetrics.schemas import CreditMetricsGroup, CreditMetricsResult
from tailcap.economic.measures import CONTRIBUTIONS, name_concentration, with_economic_capital
from tailcap.numerics.arrays import Floats
from tailcap.numerics.sums import total


def compute(inputs: CreditMetricsInputs, job: Job) -> Output[CreditMetricsResult]:
    """Run the method, and build the result, rows and tables."""
    model, parameters, rows = inputs.model, inputs.model.parameters, inputs.model.rows
    figures = inputs.method.compute(OutputLabels(model.portfolio.obligor_ids(), rows.states, inputs.groups), job)
    sums = _additive_columns(model, figures.contributions)
    result = CreditMetricsResult(
        mode=parameters.mode,
        horizon=parameters.horizon,
        obligors=len(model.arrays.obligors),
        **{name: total(values) for name, values in sums.items() if name not in CONTRIBUTIONS},
        standard_deviation=figures.standard_deviation,
        measures=figures.measures,
        concentration=name_concentration(model.portfolio, rows.ead, rows.performing, parameters.largest_names),
        correlation_repair=model.arrays.factors.repair,
        groups=None if inputs.groups is None else _build_groups(inputs.groups, sums, figures.contributions),
        **{"method": parameters.method, **figures.extra},
    )
    by_row, parts = model.parts.tables(with_economic_capital(_build_rows(model, sums, figures)))
    return Output(result, by_row, {**figures.tables, **parts})


def _additive_columns(model: CreditMetricsModel, contributions: Contributions | None) -> dict[str, Floats]:
    rows, expected = model.rows, model.to_rows(model.arrays.expected_losses, model.arrays.exposures)
    ead = np.where(rows.performing, rows.ead, 0)
    sums = {"ead": ead, "expected_loss": expected, "defaulted_loss": rows.defaulted_loss}
    if rows.values.unchanged is not None:
        sums["expected_value"] = np.where(rows.performing, rows.values.unchanged - expected, 0)
    if contributions is not None:
        for name, values in zip(CONTRIBUTIONS, contributions.values, strict=True):
            sums[name] = model.to_rows(values, contributions.arrays.exposures)
    return sums


def _build_groups(
    groups: Grouping, sums: dict[str, Floats], contributions: Contributions | None
) -> tuple[CreditMetricsGroup, ...]:
    figures = {name: groups.sums(values) for name, values in sums.items()}
    if contributions is not None and contributions.group_errors is not None:
        figures |= _error_columns(contributions.group_errors)
    return groups.labelled(CreditMetricsGroup, figures)


def _error_columns(errors: Floats) -> dict[str, Floats]:
    return {f"{name}_standard_error": values for name, values in zip(CONTRIBUTIONS, errors, strict=True)}


def _build_rows(model: CreditMetricsModel, sums: dict[str, Floats], figures: MethodOutput) -> pl.DataFrame:
    rows, arrays, exposures = model.rows, model.arrays, model.arrays.exposures
    on_default = model.to_rows(exposures.loss[:, 0], exposures) + rows.defaulted_loss
    horizon_pd = np.where(rows.performing, rows.probability[:, 0], 1)
    columns = {
        "ead": rows.ead,
        "pd": rows.pd,
        **({} if rows.own_pd is None else {"own_pd": rows.own_pd}),
        **({} if model.parameters.horizon == 1 else {"horizon_pd": horizon_pd}),
        "lgd": rows.lgd,
        "loading": model.to_rows(arrays.obligors.loading[exposures.owner], exposures, np.nan),
        "loss_on_default": on_default,
        **{name: values for name, values in sums.items() if name != "ead"},
    }
    if rows.values.unchanged is not None:
        columns["unchanged_value"] = np.where(rows.performing, rows.values.unchanged, np.nan)
        for state, rating in reversed(list(enumerate(rows.states))):
            columns[f"value_{rating}"] = columns["unchanged_value"] - model.to_rows(exposures.loss[:, state], exposures)
    if figures.contributions is not None:
        columns |= _contribution_details(model, figures.contributions, figures.standard_deviation)
    series = (pl.Series(name, values, nan_to_null=True) for name, values in columns.items())
    return pl.DataFrame([model.portfolio.ids, *series])


def _contribution_details(
    model: CreditMetricsModel, contributions: Contributions, deviation: float
) -> dict[str, Floats]:
    """Return each row's standalone and marginal standard deviation, and its contributions' standard errors."""
    arrays = contributions.arrays
    squares = arrays.joint_moments(arrays.exposures.loss) + contributions.downturn_variance
    variance = np.maximum(squares - arrays.expected_losses**2, 0)
    fall = np.minimum(2 * contributions.values[2] * deviation - variance, deviation**2)
    marginal = fall / np.maximum(deviation + np.sqrt(deviation**2 - fall), 1e-300)
    columns = {"standalone_sd": np.sqrt(variance), "marginal_sd": marginal}
    if contributions.errors is not None:
        columns = _error_columns(contributions.errors) | columns
    return {name: model.to_rows(values, arrays.exposures) for name, values in columns.items()}
