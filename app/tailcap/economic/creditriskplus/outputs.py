"""Builds the result, rows and tables of a CreditRisk+ run."""

import numpy as np
import polars as pl

from tailcap.core.calculation import Output
from tailcap.core.diagnostics import Diagnostics
from tailcap.core.job import Job
from tailcap.economic.creditriskplus.engine import solver
from tailcap.economic.creditriskplus.engine.compound import cross_covariance
from tailcap.economic.creditriskplus.inputs import CreditRiskPlusInputs
from tailcap.economic.creditriskplus.schemas import CreditRiskPlusResult, LossGrid
from tailcap.economic.measures import LossTail, name_concentration, with_economic_capital
from tailcap.economic.schemas import LossGroup, Measure
from tailcap.numerics.arrays import Floats
from tailcap.numerics.sums import total

_COARSE_RATIO = 1.01
"""A given unit gets a warning if the banded standard deviation exceeds the true one by this ratio."""


def compute(inputs: CreditRiskPlusInputs, job: Job) -> Output[CreditRiskPlusResult]:
    """Compute the loss distribution, and build the result, rows and tables."""
    parameters, arrays = inputs.parameters, inputs.unbanded.arrays
    solution = _solve_request(inputs, job.part(0, 0.6))
    model, rows, performing = solution.model, arrays.rows, arrays.obligors.performing
    loss = rows.loss_on_default
    figures = {"expected_loss": rows.pd * loss * performing, "defaulted_loss": loss * ~performing}
    if parameters.contributions is not None:
        tail = solution.tails[parameters.levels.index(parameters.contributions)]
        figures |= _allocate_to_rows(arrays, solver.euler_contributions(solution, tail, job.part(0.6, 0.9).progress))
    defaults, default_table = solver.count_defaults(model, parameters.levels, job.part(0.9, 1).progress)
    expected_loss, ead, factors = total(figures["expected_loss"]), rows.ead * performing, model.compound.factors
    result = CreditRiskPlusResult(
        ead=total(ead),
        expected_loss=expected_loss,
        standard_deviation=model.standard_deviation,
        measures=tuple(_measure(tail, model.unit, expected_loss) for tail in solution.tails),
        defaulted_loss=total(figures["defaulted_loss"]),
        concentration=name_concentration(inputs.parts.portfolio, rows.ead, performing, parameters.largest_names),
        grid=LossGrid(
            loss_unit=model.unit,
            banding=model.unbanded.banding,
            points=model.points,
            mass_beyond=model.unbanded.mass_beyond,
            banding_error=solution.banding_error,
            unbanded_standard_deviation=model.unbanded.standard_deviation(factors),
        ),
        defaults=defaults,
        sector_variances=dict(zip(arrays.sectors, factors.variance[:-1].tolist(), strict=True)),
        sector_covariance=factors.covariance,
        groups=inputs.groups and inputs.groups.groups(LossGroup, ead=ead, **figures),
    )
    _warn_of_approximations(result, inputs, model, job.diagnostics)
    probability = np.trim_zeros(solution.distribution.probability, "b")
    tables = {
        "distribution": pl.DataFrame({"loss": np.arange(probability.size) * model.unit, "probability": probability}),
        "defaults": default_table,
        **_model_tables(model),
    }
    used = {name: values for name, values in vars(rows).items() if values is not None}
    by_part = pl.DataFrame({"id": inputs.parts.portfolio.ids, **used, **figures}, nan_to_null=True)
    by_row, parts = inputs.parts.tables(with_economic_capital(by_part))
    return Output(result, by_row, tables | parts)


def _measure(tail: LossTail, unit: float, expected_loss: float) -> Measure:
    var = tail.var * unit
    return Measure(confidence=tail.confidence, var=var, es=tail.es * unit, economic_capital=var - expected_loss)


def _solve_request(inputs: CreditRiskPlusInputs, job: Job) -> solver.GridSolution:
    model, levels = inputs.draft, inputs.parameters.levels
    if model.unbanded is not inputs.unbanded:
        model = solver.band_model(inputs.unbanded, inputs.parameters, inputs.limits, job.part(0, 0.5).progress)
        job = job.part(0.5, 1)
    if inputs.parameters.loss_unit is None:
        return solver.solve_to_target(model, levels, inputs.limits, job)
    return solver.solve(model, levels, job.progress)


def _allocate_to_rows(arrays: solver.SectorArrays, by_obligor: dict[str, Floats]) -> dict[str, Floats]:
    """Allocate each obligor's figures to its rows, in proportion to their loss on default."""
    obligors, share = arrays.obligors, np.zeros(arrays.rows.loss_on_default.size)
    owner = np.zeros(share.size, dtype=np.int64)
    owner[obligors.performing] = obligors.index
    whole = arrays.losses.mean[obligors.index]
    share[obligors.performing] = arrays.rows.loss_on_default[obligors.performing] / np.where(whole > 0, whole, 1)
    return {name: share * values[owner] if values.size else share for name, values in by_obligor.items()}


def _warn_of_approximations(
    result: CreditRiskPlusResult, inputs: CreditRiskPlusInputs, model: solver.BandedModel, diagnostics: Diagnostics
) -> None:
    unbanded, used = inputs.unbanded, result.grid
    if inputs.parameters.loss_unit is None and used.banding_error > solver.TARGET_ERROR:
        message = f"On the longest grid that is chosen automatically, banding may move VaR by {used.banding_error:.2%}."
        diagnostics.warn(
            "banding_error", f"{message} A smaller loss_unit with the banding split lowers that.", severity="high"
        )
    true_sd, banded_sd = used.unbanded_standard_deviation, result.standard_deviation
    if inputs.parameters.loss_unit and banded_sd > _COARSE_RATIO * true_sd:
        message = f"Banding raises the standard deviation from {true_sd:,.6g} to {banded_sd:,.6g}."
        diagnostics.warn("coarse_loss_unit", f"{message} Give a smaller loss_unit, or none.", severity="high")
    if max(measure.var for measure in result.measures) > total(unbanded.arrays.losses.most) + model.unit:
        message = "VaR is more than all obligors together can lose, since CreditRisk+ lets each default more than once."
        diagnostics.warn("var_above_exposure", message, severity="high")
    risks = (np.sqrt(model.compound.factors.variance) * unbanded.expected_loss)[:-1]
    if cross_covariance(risks, unbanded.correlation) < 0:
        message = "The sector correlations are negative on balance, which the model cannot express, so 0 is used."
        diagnostics.warn("sector_correlation_floored", message)
    if result.sector_covariance > min(result.sector_variances.values(), default=np.inf):
        message = "A sector whose variance is below sector_covariance keeps it, and follows the common factor alone."
        diagnostics.warn("sector_covariance_capped", message)


def _model_tables(model: solver.BandedModel) -> dict[str, pl.DataFrame]:
    """Return `sectors` and `bands`, from which the distribution follows. The idiosyncratic part is last and unnamed."""
    unbanded, factors, parts = model.unbanded, model.compound.factors, model.compound.parts
    names = pl.Series([*unbanded.arrays.sectors, None], dtype=pl.String)
    sectors = {
        "sector": names,
        "expected_defaults": unbanded.expected_defaults,
        "expected_loss": unbanded.expected_loss,
        "variance": factors.variance,
        "common_weight": factors.common_weight,
    }
    owners = np.repeat(np.fromiter(parts, np.int64), np.fromiter((each.band.size for each in parts.values()), np.int64))
    bands = {
        "sector": names.cast(pl.Enum(unbanded.arrays.sectors)).gather(owners),
        "band": np.concatenate([np.zeros(0, np.int64), *(each.band for each in parts.values())]),
        "expected_defaults": np.concatenate([np.zeros(0), *(each.rate for each in parts.values())]),
    }
    return {"sectors": pl.DataFrame(sectors), "bands": pl.DataFrame(bands)}
