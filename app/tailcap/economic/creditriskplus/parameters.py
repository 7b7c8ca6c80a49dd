"""What a CreditRisk+ request may say."""

from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from tailcap.core.schema import MAX_AMOUNT, Fraction, Name, RunReference, Schema
from tailcap.credit.pd_volatility import PdVolatilityCurve
from tailcap.economic.creditriskplus.assumptions import SectorVariances, Variance
from tailcap.economic.parameters import LossParameters

SMALLEST_UNIT = 1e-9
_ROUNDING = 1e-8

Banding = Literal["round_up", "split"]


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
    pd_volatility_curve: PdVolatilityCurve | Name | RunReference | None = None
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
