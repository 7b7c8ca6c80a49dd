"""CreditMetrics: the factor model of defaults and rating migrations."""

from tailcap.economic.creditmetrics.engine.arrays import HIGHEST_LOADING, FactorModel, PortfolioArrays
from tailcap.economic.creditmetrics.inputs.factors import read_factor_weights, read_loadings, resolve_factors
from tailcap.economic.creditmetrics.inputs.model import CreditMetricsModel, build_model
from tailcap.economic.creditmetrics.plugin import PLUGIN
from tailcap.economic.creditmetrics.schemas import (
    FEWEST_SCENARIOS,
    MOST_SCENARIOS,
    CreditMetricsParameters,
    CreditMetricsResult,
    Sampling,
)
from tailcap.economic.creditmetrics.whatif.schemas import WhatIfResult

__all__ = [
    "FEWEST_SCENARIOS",
    "HIGHEST_LOADING",
    "MOST_SCENARIOS",
    "PLUGIN",
    "CreditMetricsModel",
    "CreditMetricsParameters",
    "CreditMetricsResult",
    "FactorModel",
    "PortfolioArrays",
    "Sampling",
    "WhatIfResult",
    "build_model",
    "read_factor_weights",
    "read_loadings",
    "resolve_factors",
]
