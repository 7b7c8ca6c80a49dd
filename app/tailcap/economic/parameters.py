"""The request and result schemas that both loss models share."""

from typing import Annotated, Literal

from pydantic import Field

from tailcap.portfolio.parameters import PortfolioParameters

LOWEST_CONFIDENCE = 0.01
HIGHEST_CONFIDENCE = 0.9999999
"""Further out, rounding in double precision is no longer small beside the tail's probability."""

TailConfidence = Annotated[float, Field(ge=LOWEST_CONFIDENCE, le=HIGHEST_CONFIDENCE)]


class LossParameters(PortfolioParameters):
    """The request parameters that both loss models share."""

    confidence: tuple[TailConfidence, ...] = Field((0.999,), min_length=1, max_length=20)
    """The confidence levels of VaR and ES."""
    contributions: TailConfidence | None = None
    """The confidence level at which VaR, ES and the standard deviation are allocated to rows and groups.

    It is appended to `result.measures` if it is not in `confidence`.
    """
    stochastic_lgd: Literal["column", "seniority", "off"] = "column"
    """Which LGDs are beta-distributed: those with `lgd_sd` (`column`), all others too by `lgd_table` (`seniority`),
    or none (`off`).
    """
    largest_names: int = Field(10, ge=0, le=1000)
    """The number of single names that `result.concentration.largest` lists."""

    @property
    def levels(self) -> tuple[float, ...]:
        """The confidence level of each of `result.measures`."""
        if self.contributions is None or self.contributions in self.confidence:
            return self.confidence
        return (*self.confidence, self.contributions)
