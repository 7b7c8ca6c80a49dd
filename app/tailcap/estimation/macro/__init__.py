"""A model of sectors' default rates as functions of macroeconomic variables (CreditPortfolioView)."""

from tailcap.estimation.macro.model import MACRO_MODEL, MAX_VARIABLES, MacroModel, simulate_logits, simulate_variables
from tailcap.estimation.macro.plugin import MACRO_FIT

__all__ = ["MACRO_FIT", "MACRO_MODEL", "MAX_VARIABLES", "MacroModel", "simulate_logits", "simulate_variables"]
