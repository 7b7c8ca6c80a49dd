"""CreditRisk+: the analytic loss distribution."""

from tailcap.economic.creditriskplus.inputs import NO_SECTOR
from tailcap.economic.creditriskplus.plugin import PLUGIN
from tailcap.economic.creditriskplus.schemas import SMALLEST_UNIT, CreditRiskPlusParameters, CreditRiskPlusResult

__all__ = ["NO_SECTOR", "PLUGIN", "SMALLEST_UNIT", "CreditRiskPlusParameters", "CreditRiskPlusResult"]
