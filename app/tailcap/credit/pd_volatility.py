"""The volatility of default rates as a function of PD, which PD estimation gives and CreditRisk+ takes."""

from itertools import pairwise
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from tailcap.core.schema import Schema
from tailcap.core.units import Number, Proportion
from tailcap.numerics.arrays import Floats

MAX_RELATIVE_VOLATILITY = 100


class PdVolatilityCurve(Schema):
    """The ratio of a default rate's standard deviation to its mean, by PD. It is linear in log PD, and flat outside."""

    pd: tuple[Annotated[Proportion, Field(gt=0, le=1)], ...] = Field(min_length=1, max_length=1000)
    """The PDs, in increasing order."""
    relative_volatility: tuple[Annotated[Number, Field(ge=0, le=MAX_RELATIVE_VOLATILITY)], ...]
    """The ratio at each PD, such as 0.5 for a PD of 2% ± 1%."""

    @model_validator(mode="after")
    def _check_curve(self) -> Self:
        if len(self.pd) != len(self.relative_volatility):
            raise ValueError("Give one relative_volatility for each pd")
        if any(later <= earlier for earlier, later in pairwise(self.pd)):
            raise ValueError("Each pd must be above the one before")
        return self

    def at(self, pd: Floats) -> Floats:
        """Return the relative volatility at each PD."""
        return np.interp(np.log(np.maximum(pd, self.pd[0])), np.log(self.pd), self.relative_volatility)
