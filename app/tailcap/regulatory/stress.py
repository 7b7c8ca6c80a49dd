"""The stress treatment that the regulatory models share."""

from tailcap.numerics.arrays import Bools
from tailcap.portfolio.model import P, StressTreatment
from tailcap.portfolio.table import Portfolio


class BalanceSheetStress(StressTreatment[P]):
    """The stress treatment of a portfolio that also holds shares, buildings and cash, which cannot default."""

    def can_default(self, portfolio: Portfolio, parameters: P) -> Bools:
        """Return the rows that are performing claims."""
        no_claim = portfolio.among("exposure_class", "equity", "other")
        no_claim |= portfolio.among("instrument", "equity", "property", "fund", "cash_in_hand", "liability")
        return super().can_default(portfolio, parameters) & ~no_claim
