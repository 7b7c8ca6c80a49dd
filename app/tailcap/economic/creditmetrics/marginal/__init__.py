"""Prices a new loan against a CreditMetrics run. This package is the run's `MarginalModel`."""

from tailcap.economic.creditmetrics.marginal.capital import loan_columns, marginal_capital, migration_matrix
from tailcap.economic.marginal import known_obligor

__all__ = ["known_obligor", "loan_columns", "marginal_capital", "migration_matrix"]
