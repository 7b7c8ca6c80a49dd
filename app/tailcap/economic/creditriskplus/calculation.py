"""Computes a CreditRisk+ run: its result, its rows and its tables."""

import numpy as np
import polars as pl

from tailcap.core.calculation import Output
from tailcap.core.diagnostics import Diagnostics
from tailcap.core.job import Job
from tailcap.economic.concentration import name_concentration
from tailcap.economic.creditriskplus.book import Book
from tailcap.economic.creditriskplus.contributions import contributions
from tailcap.economic.creditriskplus.counts import default_count
from tailcap.economic.creditriskplus.factors import cross_covariance
from tailcap.economic.creditriskplus.grid import (
    TARGET_ERROR,
    Solution,
    model_near_unit,
    model_with_unit,
    solved,
    solved_to_target,
)
from tailcap.economic.creditriskplus.model import Model
from tailcap.economic.creditriskplus.preparation import Inputs, unit_to_start_from
from tailcap.economic.creditriskplus.results import CreditRiskPlusResult, LossGrid
from tailcap.economic.creditriskplus.stored import book_tables
from tailcap.economic.measures import Tail
from tailcap.economic.results import LossGroup, Measure
from tailcap.numerics.arrays import Floats
from tailcap.numerics.sums import total

_COARSE = 1.01
"""The ratio of the banded standard deviation to the true one at which a given unit earns a warning."""


def compute(inputs: Inputs, job: Job) -> Output[CreditRiskPlusResult]:
    parameters, book = inputs.parameters, inputs.unbanded.book
    solution = _solution(inputs, job.part(0, 0.6))
    model, rows, live = solution.model, book.rows, book.obligors.live
    figures = {"expected_loss": rows.pd * rows.loss * live, "defaulted_loss": rows.loss * ~live}
    if parameters.contributions is not None:
        tail = solution.tails[parameters.levels.index(parameters.contributions)]
        figures |= _by_row(book, contributions(solution, tail, job.part(0.6, 0.9).progress))
    defaults, default_table = default_count(model, parameters.levels, job.part(0.9, 1).progress)
    expected_loss, ead, factors = total(figures["expected_loss"]), rows.ead * live, model.compound.factors
    result = CreditRiskPlusResult(
        ead=total(ead),
        expected_loss=expected_loss,
        standard_deviation=model.standard_deviation,
        measures=tuple(_measure(tail, model.unit, expected_loss) for tail in solution.tails),
        defaulted_loss=total(figures["defaulted_loss"]),
        concentration=name_concentration(inputs.portfolio, rows.ead, live, parameters.largest_names),
        grid=_grid(solution),
        defaults=defaults,
        sector_variances=dict(zip(book.sectors, factors.variance[:-1].tolist(), strict=True)),
        sector_covariance=factors.covariance,
        groups=inputs.groups and inputs.groups.groups(LossGroup, ead=ead, **figures),
    )
    _warn(result, inputs, model, job.diagnostics)
    probability = np.trim_zeros(solution.inverted.probability, "b")
    tables = {
        "distribution": pl.DataFrame({"loss": np.arange(probability.size) * model.unit, "probability": probability}),
        "defaults": default_table,
        **book_tables(model),
    }
    return Output(result, _row_table(inputs, figures), tables)


def _measure(tail: Tail, unit: float, expected_loss: float) -> Measure:
    var = tail.var * unit
    return Measure(confidence=tail.confidence, var=var, es=tail.es * unit, economic_capital=var - expected_loss)


def _solution(inputs: Inputs, job: Job) -> Solution:
    model, levels, chosen = inputs.draft, inputs.parameters.levels, inputs.parameters.loss_unit is None
    if model.unbanded is not inputs.unbanded:
        build = model_near_unit if chosen else model_with_unit
        model = build(inputs.unbanded, unit_to_start_from(inputs), inputs.limits, job.part(0, 0.5).progress)
        job = job.part(0.5, 1)
    if chosen:
        return solved_to_target(model, levels, inputs.limits, job)
    return solved(model, levels, job.progress)


def _by_row(book: Book, by_obligor: dict[str, Floats]) -> dict[str, Floats]:
    """An obligor's figures, shared among its rows by their loss on default."""
    names, share = book.obligors, np.zeros(book.rows.loss.size)
    owner = np.zeros(share.size, dtype=np.int64)
    owner[names.live] = names.index
    whole = book.losses.mean[names.index]
    share[names.live] = book.rows.loss[names.live] / np.where(whole > 0, whole, 1)
    return {name: share * values[owner] if values.size else share for name, values in by_obligor.items()}


def _grid(solution: Solution) -> LossGrid:
    model = solution.model
    return LossGrid(
        loss_unit=model.unit,
        banding=model.unbanded.banding,
        points=model.points,
        mass_beyond=model.unbanded.mass_beyond,
        banding_error=solution.banding_error,
        unbanded_standard_deviation=model.unbanded.standard_deviation(model.compound.factors),
    )


def _warn(result: CreditRiskPlusResult, inputs: Inputs, model: Model, diagnostics: Diagnostics) -> None:
    unbanded, used = inputs.unbanded, result.grid
    if inputs.parameters.loss_unit is None and used.banding_error > TARGET_ERROR:
        diagnostics.warn(
            "banding_error",
            f"On the longest grid that is chosen automatically, banding may move VaR by {used.banding_error:.2%}. "
            "A smaller loss_unit with the banding split lowers that.",
        )
    if inputs.parameters.loss_unit and result.standard_deviation > _COARSE * used.unbanded_standard_deviation:
        diagnostics.warn(
            "coarse_loss_unit",
            f"Banding raises the standard deviation from {used.unbanded_standard_deviation:,.6g} to "
            f"{result.standard_deviation:,.6g}. Give a smaller loss_unit, or none.",
        )
    if max(measure.var for measure in result.measures) > total(unbanded.book.losses.most) + model.unit:
        message = "VaR is more than all obligors together can lose, since CreditRisk+ lets each default more than once."
        diagnostics.warn("var_above_exposure", message)
    risks = (np.sqrt(model.compound.factors.variance) * unbanded.expected_loss)[:-1]
    if cross_covariance(risks, unbanded.correlation) < 0:
        message = "The sector correlations are negative on balance, which the model cannot express, so 0 is used."
        diagnostics.warn("sector_correlation_floored", message)
    if result.sector_covariance > min(result.sector_variances.values(), default=np.inf):
        message = "A sector whose variance is below sector_covariance keeps it, and follows the common factor alone."
        diagnostics.warn("sector_covariance_capped", message)


def _row_table(inputs: Inputs, figures: dict[str, Floats]) -> pl.DataFrame:
    rows = inputs.unbanded.book.rows
    used = {"ead": rows.ead, "pd": rows.pd, "pd_volatility": rows.pd_volatility, "lgd": rows.lgd, "lgd_sd": rows.lgd_sd}
    columns = {**used, "loss_on_default": rows.loss, **figures}
    return pl.DataFrame({"id": inputs.portfolio.ids, **columns}, nan_to_null=True)
