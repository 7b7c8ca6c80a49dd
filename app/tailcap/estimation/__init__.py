"""Estimates risk parameters from a lender's history.

Each estimator is a package with `schemas`, `inputs` and `outputs`, whose `__init__` declares its calculation. One with
much mathematics of its own also has an `engine`. What several share is in `common` and `statistics`.
"""

from tailcap.estimation.ccf.schemas import CcfResult
from tailcap.estimation.lgd.schemas import DownturnLgdResult, LgdResult
from tailcap.estimation.macro import MACRO_MODEL, MAX_VARIABLES, MacroModel, simulate_logits, simulate_variables
from tailcap.estimation.macro.schemas import MacroFitResult
from tailcap.estimation.migration.schemas import MigrationResult
from tailcap.estimation.pd.schemas import PdResult
from tailcap.estimation.plugin import PLUGIN
from tailcap.estimation.scorecard.schemas import Predictions, ScorecardResult
from tailcap.estimation.survival.schemas import SurvivalResult
from tailcap.estimation.validation.schemas import ValidationResult

__all__ = [
    "MACRO_MODEL",
    "MAX_VARIABLES",
    "PLUGIN",
    "CcfResult",
    "DownturnLgdResult",
    "LgdResult",
    "MacroFitResult",
    "MacroModel",
    "MigrationResult",
    "PdResult",
    "Predictions",
    "ScorecardResult",
    "SurvivalResult",
    "ValidationResult",
    "simulate_logits",
    "simulate_variables",
]
