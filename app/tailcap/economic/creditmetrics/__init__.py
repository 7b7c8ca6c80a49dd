"""CreditMetrics: the factor model of defaults and rating migrations."""

from tailcap.economic.creditmetrics.book import HIGHEST_LOADING, Book
from tailcap.economic.creditmetrics.dependence import Factors, factors, obligor_loadings, row_weights
from tailcap.economic.creditmetrics.inputs import Model, model_of
from tailcap.economic.creditmetrics.parameters import FEWEST_SCENARIOS, MOST_SCENARIOS, CreditMetricsParameters
from tailcap.economic.creditmetrics.plugin import PLUGIN

__all__ = [
    "FEWEST_SCENARIOS",
    "HIGHEST_LOADING",
    "MOST_SCENARIOS",
    "PLUGIN",
    "Book",
    "CreditMetricsParameters",
    "Factors",
    "Model",
    "factors",
    "model_of",
    "obligor_loadings",
    "row_weights",
]
