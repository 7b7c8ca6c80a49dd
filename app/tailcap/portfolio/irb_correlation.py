"""The IRB asset correlation of each exposure, which Basel and the other models share."""

from tailcap.credit import irb
from tailcap.numerics.arrays import Floats
from tailcap.portfolio.inputs import euros_per_unit
from tailcap.portfolio.table import Portfolio


def asset_correlation(portfolio: Portfolio, pd: Floats) -> Floats:
    """Return each row's IRB correlation by class, PD and, for a corporate, turnover. An absent class is `corporate`."""
    correlation = irb.wholesale_correlation(pd)
    corporate = portfolio.among("exposure_class", "corporate", "insurer") | ~portfolio.given("exposure_class")
    if (portfolio.given("turnover") & corporate).any():
        eur_rate = euros_per_unit(portfolio.terms, "The SME threshold of the IRB correlation")
        turnover = portfolio.numbers("turnover") * eur_rate
        correlation -= irb.size_adjustment(turnover) * corporate
    correlation[portfolio.among("exposure_class", "retail_mortgage")] = irb.MORTGAGE_CORRELATION
    correlation[portfolio.among("exposure_class", "retail_qrre")] = irb.QRRE_CORRELATION
    other_retail = portfolio.among("exposure_class", "retail_other")
    correlation[other_retail] = irb.other_retail_correlation(pd[other_retail])
    return correlation
