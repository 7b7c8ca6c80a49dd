"""How provisions take the shocks of a stress test."""

from collections.abc import Mapping

import numpy as np
import polars as pl

from tailcap.core.context import Context
from tailcap.impairment.classification import counted_as_defaulted
from tailcap.impairment.inputs import ImpairmentInputs, amount_owed
from tailcap.impairment.schemas import ImpairmentParameters
from tailcap.numerics.arrays import Bools, Floats
from tailcap.portfolio.default_risk import read_default_risk
from tailcap.portfolio.model import StressTreatment
from tailcap.portfolio.table import Portfolio


class ImpairmentStress(StressTreatment[ImpairmentParameters]):
    """The stress treatment of provisions, whose PDs may come from term structures and defaults from arrears."""

    reports_default_loss = True

    def derived_columns(self, prepared_inputs: ImpairmentInputs) -> Mapping[str, Floats | pl.Series]:
        """Return each row's stage or category."""
        return prepared_inputs.class_column

    def pds(self, portfolio: Portfolio, parameters: ImpairmentParameters, rows: Bools, context: Context) -> Floats:
        """Return the first year of each row's PD term structure, with NaN where it has none."""
        known = rows & (portfolio.given("pd") | portfolio.given("rating") | (parameters.survival_curve is not None))
        return np.where(known, read_default_risk(portfolio, parameters, context, known)[1], np.nan)

    def can_default(self, portfolio: Portfolio, parameters: ImpairmentParameters) -> Bools:
        """Return the rows that the standard does not count as defaulted."""
        return ~counted_as_defaulted(portfolio, parameters)

    def default_loss(self, portfolio: Portfolio, rows: Bools, lgd: Floats, context: Context) -> Floats:
        """Return the LGD of the amount that is owed."""
        return amount_owed(portfolio, context.diagnostics, rows) * lgd
