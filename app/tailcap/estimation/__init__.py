"""Estimates risk parameters from a lender's history.

Each estimator is a package with `schemas`, `inputs` and `outputs`, whose `__init__` declares its calculation. One with
much mathematics of its own also has an `engine`. What several share is in `common` and `statistics`.
"""

from tailcap.estimation.macro import MACRO_MODEL, MAX_VARIABLES, MacroModel, simulate_logits, simulate_variables
from tailcap.estimation.plugin import PLUGIN

__all__ = ["MACRO_MODEL", "MAX_VARIABLES", "PLUGIN", "MacroModel", "simulate_logits", "simulate_variables"]
