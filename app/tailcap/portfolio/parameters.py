"""The parameters that calculations on a portfolio share."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from tailcap.core.dataset import TableSource
from tailcap.core.schema import Fraction, Name, RunReference, Schema
from tailcap.core.unused import WHEN_NEEDED
from tailcap.credit.ratings import RatingScale
from tailcap.credit.term_structures import SurvivalCurve
from tailcap.credit.transitions import TransitionMatrix
from tailcap.portfolio.lgd_table import LgdTable


class PortfolioParameters(Schema):
    """The parameters of every calculation on a portfolio."""

    group_by: tuple[Name, ...] = Field((), max_length=10)
    """Columns by whose values `result.groups` adds the figures up."""
    rating_scale: Annotated[RunReference | RatingScale | Name | None, WHEN_NEEDED] = Field(
        None, union_mode="left_to_right"
    )
    """Gives the PD of a row that has only a rating. By default the portfolio's own scale, else the preset `sp`."""
    lgd_table: Annotated[LgdTable | Name | RunReference | None, WHEN_NEEDED] = None
    """Gives the LGD of a row that has none, by seniority. By default the preset `carty-lieberman`."""
    scorecard: Annotated[RunReference | None, WHEN_NEEDED] = None
    """A scorecard run that gives every performing row its PD, from the row's other columns."""


class ProtectionParameters(PortfolioParameters):
    """The parameters of a calculation whose LGDs may already allow for collateral and guarantees."""

    recognise_protection: Annotated[bool, WHEN_NEEDED] = False
    """Whether collateral comes off the exposure before `lgd` applies, and a guaranteed part is a claim on the
    guarantor. Leave it false if `lgd` already allows for them."""
    collateral_discount: Annotated[Fraction, WHEN_NEEDED] = 0
    """With `recognise_protection`, the share of `collateral_value` that is lost when it is sold."""
    protections: TableSource | None = None
    """With `recognise_protection`, collateral and guarantees that cover several exposures, or of which an exposure has
    several. It is the table that the Basel calculations take."""


class DefaultRiskParameters(PortfolioParameters):
    """The parameters of a calculation that needs each exposure's PD term structure."""

    transition_matrix: Annotated[TransitionMatrix | Name | RunReference | None, WHEN_NEEDED] = None
    """Gives each rating its PD term structure. Without this or `survival_curve`, a row's PD holds for every year."""
    survival_curve: Annotated[SurvivalCurve | Name | RunReference | None, WHEN_NEEDED] = None
    """Gives each `pd_curve` its PD term structure: inline, saved, or a survival run's."""

    @model_validator(mode="after")
    def _check_one_source(self) -> Self:
        if self.transition_matrix is not None and self.survival_curve is not None:
            raise ValueError("Give transition_matrix or survival_curve, not both")
        return self
