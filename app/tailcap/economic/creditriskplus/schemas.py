"""CreditRisk+ request parameters, results, and the assumptions that can be saved under a name."""

from typing import Annotated, Literal, Self

import numpy as np
import polars as pl
from pydantic import Field, model_validator

from tailcap.core.assumptions import AssumptionKind, Preset
from tailcap.core.errors import InputError, parse
from tailcap.core.run import Run
from tailcap.core.schema import MAX_AMOUNT, Fraction, Name, RunReference, Schema
from tailcap.core.units import Count, Money, Number, Proportion
from tailcap.core.unused import WHEN_NEEDED
from tailcap.credit.pd_volatility import MAX_RELATIVE_VOLATILITY, PdVolatilityCurve
from tailcap.credit.ratings import RATING_SCALE
from tailcap.economic.schemas import LossGroup, LossParameters, LossResult
from tailcap.tables.assumptions import read_number_column

Variance = Annotated[float, Field(ge=0, le=MAX_RELATIVE_VOLATILITY**2)]
SectorVariances = Annotated[dict[Name, Variance], Field(max_length=100_000)]

SMALLEST_UNIT = 1e-9
_ROUNDING = 1e-8
Banding = Literal["round_up", "split"]


def _curve_of_preset_scale(name: str) -> Preset[PdVolatilityCurve]:
    preset = RATING_SCALE.presets[name]
    ratios = {pd: preset.value.pd_volatility[grade] / pd for grade, pd in preset.value.pd.items() if pd > 0}
    return Preset(PdVolatilityCurve(pd=tuple(ratios), relative_volatility=tuple(ratios.values())), preset.source)


def _curve_from_table(table: pl.DataFrame) -> PdVolatilityCurve:
    columns = tuple(PdVolatilityCurve.model_fields)
    _require_columns(table, columns)
    return parse(PdVolatilityCurve, {name: read_number_column(table, name).tolist() for name in columns})


def _variances_from_table(table: pl.DataFrame) -> dict[str, float]:
    _require_columns(table, ("sector", "variance"))
    sectors = table["sector"]
    if sectors.dtype != pl.String or sectors.has_nulls() or sectors.is_duplicated().any():
        raise InputError.of("invalid_value", "Each row needs a sector name of its own, as text.", column="sector")
    return dict(zip(sectors, read_number_column(table, "variance").tolist(), strict=True))


def _require_columns(table: pl.DataFrame, columns: tuple[str, ...]) -> None:
    for name in columns:
        if name not in table.columns:
            remedy = f"The table needs the columns {' and '.join(columns)}."
            raise InputError.of("missing_column", "This column is needed.", column=name, remedy=remedy)


PD_VOLATILITY_CURVE: AssumptionKind[PdVolatilityCurve] = AssumptionKind(
    name="pd_volatility_curve",
    description="The volatility of a default rate as a multiple of its PD, for rows that have no pd_volatility.",
    schema=PdVolatilityCurve,
    presets={
        "sp": _curve_of_preset_scale("sp"),
        "csfp": Preset(
            PdVolatilityCurve(pd=(1,), relative_volatility=(0.5,)),
            "Half the PD, as in the Credit Suisse Financial Products example that the R package crp.CSFP 2.0.2 carries",
        ),
    },
    default="sp",
    from_table=_curve_from_table,
)
SECTOR_VARIANCES: AssumptionKind[dict[str, float]] = AssumptionKind(
    name="sector_variances",
    description="The variance of each CreditRisk+ sector's factor, whose mean is 1.",
    schema=SectorVariances,
    from_table=_variances_from_table,
)


class SectorFactorCorrelation(Schema):
    """The correlations between the sectors' default rates."""

    sectors: tuple[Name, ...] = Field(min_length=1, max_length=1000)
    """The sectors, in the order of the matrix's rows and columns."""
    matrix: tuple[tuple[Annotated[float, Field(ge=-1, le=1)], ...], ...]
    """The correlations: symmetric and positive semi-definite, with ones on the diagonal."""

    @model_validator(mode="after")
    def _check_matrix(self) -> Self:
        size = len(self.sectors)
        if len(set(self.sectors)) < size:
            raise ValueError("A sector is named twice")
        if len(self.matrix) != size or any(len(row) != size for row in self.matrix):
            raise ValueError(f"The matrix needs {size} rows of {size} numbers, one for each sector")
        matrix = np.array(self.matrix)
        if max(np.abs(matrix - matrix.T).max(), np.abs(matrix.diagonal() - 1).max()) > _ROUNDING:
            raise ValueError("The matrix must be symmetric, with ones on its diagonal")
        if (lowest := np.linalg.eigvalsh(matrix)[0]) < -_ROUNDING:
            raise ValueError(f"The matrix is not positive semi-definite: its lowest eigenvalue is {lowest:.3g}")
        return self


class CreditRiskPlusParameters(LossParameters):
    """Poisson defaults whose rates move with gamma sector factors. Nothing is simulated."""

    loss_unit: float | None = Field(None, ge=SMALLEST_UNIT, le=MAX_AMOUNT)
    """The grid's step, in the portfolio's currency. By default one that keeps the error of VaR under 0.1%."""
    banding: Banding | None = None
    """How a loss between two steps goes on the grid. Both ways keep the obligor's expected loss.

    `round_up` takes the step above and lowers the PD; it is the default with a given `loss_unit`.
    `split` keeps the PD and shares it between the two steps; it is the default otherwise.
    """
    sector_variances: RunReference | SectorVariances | Variance | Name | None = Field(None, union_mode="left_to_right")
    """The variance of each sector's factor, whose mean is 1, or one for all. By default from the PD volatilities."""
    sector_correlation: Fraction | SectorFactorCorrelation | None = None
    """The correlation between the sectors' factors, as one number or a matrix. By default they are independent.

    `sector_covariance` is then fitted so that the loss has the standard deviation that these correlations give.
    """
    sector_covariance: Variance | None = None
    """The variance of a gamma factor that all sectors share (the compound gamma model), given directly."""
    pd_volatility_curve: Annotated[PdVolatilityCurve | Name | RunReference | None, WHEN_NEEDED] = None
    """Gives the volatility of a row that has no `pd_volatility`. By default its grade's, else the preset `sp`."""

    @model_validator(mode="after")
    def _check_options(self) -> Self:
        if self.sector_correlation is not None and self.sector_covariance is not None:
            raise ValueError("Give sector_correlation or sector_covariance, not both")
        if self.banding == "round_up" and self.loss_unit is None:
            raise ValueError("The banding round_up needs a loss_unit")
        return self

    @property
    def banding_used(self) -> Banding:
        """The requested banding, or else the default for the request's loss unit."""
        return self.banding or ("split" if self.loss_unit is None else "round_up")


class LossGrid(Schema):
    """The grid on which the distribution was computed, and its effect on accuracy."""

    loss_unit: Money
    """The grid's step, given or chosen."""
    banding: Banding
    """How losses between two steps were put on the grid."""
    points: Count
    """The number of grid points."""
    mass_beyond: Proportion
    """An upper bound on the probability of a loss beyond the grid."""
    banding_error: Proportion
    """How far banding may have moved any VaR, as a share of it. On a large portfolio the true error is far smaller."""
    unbanded_standard_deviation: Money
    """The standard deviation of loss with the same sector variances and no banding."""


class DefaultCountQuantile(Schema):
    """The number of defaults at one confidence level."""

    confidence: Proportion
    """The confidence level."""
    defaults: Count
    """The lower quantile of the number of defaults."""


class DefaultCount(Schema):
    """The number of obligors that default. The table `defaults` has its whole distribution."""

    expected: Number
    """The sum of the obligors' PDs."""
    standard_deviation: Number
    """The standard deviation of the number of defaults."""
    quantiles: tuple[DefaultCountQuantile, ...]
    """The quantiles at the confidence levels of `measures`."""


class CreditRiskPlusResult(LossResult):
    """The loss distribution's figures from a CreditRisk+ run."""

    grid: LossGrid
    """The loss unit and its error."""
    defaults: DefaultCount
    """The number of defaults."""
    sector_variances: dict[str, Number]
    """The variance of each sector's factor, given or derived. The table `sectors` has more about each."""
    sector_covariance: Number
    """The variance of the factor that the sectors share, given or fitted; 0 if they are independent."""
    groups: tuple[LossGroup, ...] | None = None
    """The figures of each group, if the request has `group_by`."""


CreditRiskPlusRun = Run[CreditRiskPlusParameters, CreditRiskPlusResult]
