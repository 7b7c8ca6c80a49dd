"""CreditRisk+: the analytic loss distribution."""

from tailcap.economic.creditriskplus.book import NO_SECTOR
from tailcap.economic.creditriskplus.parameters import SMALLEST_UNIT, CreditRiskPlusParameters
from tailcap.economic.creditriskplus.plugin import PLUGIN

__all__ = ["NO_SECTOR", "PLUGIN", "SMALLEST_UNIT", "CreditRiskPlusParameters"]
