"""CreditMetrics: the factor model of defaults and rating migrations."""

from tailcap.economic.creditmetrics.engine.arrays import HIGHEST_LOADING, FactorModel, PortfolioArrays
from tailcap.economic.creditmetrics.inputs.factors import read_factor_weights, read_loadings, resolve_factors
from tailcap.economic.creditmetrics.inputs.model import CreditMetricsModel, build_model
from tailcap.economic.creditmetrics.plugin import PLUGIN
from tailcap.economic.creditmetrics.schemas import FEWEST_SCENARIOS, MOST_SCENARIOS, CreditMetricsParameters

__all__ = [
    "FEWEST_SCENARIOS",
    "HIGHEST_LOADING",
    "MOST_SCENARIOS",
    "PLUGIN",
    "CreditMetricsModel",
    "CreditMetricsParameters",
    "FactorModel",
    "PortfolioArrays",
    "build_model",
    "read_factor_weights",
    "read_loadings",
    "resolve_factors",
]

# Former names.
Book = PortfolioArrays
Model = CreditMetricsModel
Factors = FactorModel
model_of = build_model
factors, row_weights, obligor_loadings = resolve_factors, read_factor_weights, read_loadings
__all__ += ["Book", "Factors", "Model", "factors", "model_of", "obligor_loadings", "row_weights"]
