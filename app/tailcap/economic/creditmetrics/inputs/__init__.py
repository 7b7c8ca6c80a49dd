"""Validates a CreditMetrics request, values its exposures and builds its model."""
