"""The standard deviation of each row's LGD, as both loss models read it."""

import numpy as np

from tailcap.core.context import Context
from tailcap.economic.parameters import LossParameters
from tailcap.numerics.arrays import Bools, Floats
from tailcap.numerics.factorise import map_text
from tailcap.portfolio.inputs import validate_lgd_deviation
from tailcap.portfolio.lgd_table import LGD_TABLE
from tailcap.portfolio.table import Portfolio


def read_lgd_sd(
    portfolio: Portfolio, parameters: LossParameters, context: Context, lgd: Floats, performing: Bools
) -> Floats:
    """Return each row's LGD standard deviation: `lgd_sd`, else its seniority's if requested, else 0."""
    diagnostics = context.diagnostics
    if parameters.stochastic_lgd == "off":
        return np.zeros(lgd.size)
    deviation = portfolio.numbers("lgd_sd", 0)
    validate_lgd_deviation(lgd, np.where(performing, deviation, 0), diagnostics)
    missing = performing & ~portfolio.given("lgd_sd")
    if parameters.stochastic_lgd != "seniority" or not missing.any():
        return deviation
    table = context.resolve(LGD_TABLE, parameters.lgd_table)
    derived, widest = map_text(portfolio.text("seniority", "senior"), table.lgd_sd.get), np.sqrt(lgd * (1 - lgd))
    remedy = "Give lgd_sd, or add the seniority to the lgd_sd of lgd_table."
    diagnostics.error(
        "missing_value",
        "A stochastic LGD needs a standard deviation.",
        missing & np.isnan(derived),
        column="lgd_sd",
        remedy=remedy,
    )
    diagnostics.warn("lgd_sd_derived", "lgd_sd is missing, and comes from seniority.", missing)
    diagnostics.warn(
        "lgd_sd_capped", "The seniority's lgd_sd is cut to the most that this lgd allows.", missing & (derived > widest)
    )
    return np.where(missing, np.fmin(derived, widest), deviation)
