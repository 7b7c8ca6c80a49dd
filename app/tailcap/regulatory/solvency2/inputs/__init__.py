"""Validates a Solvency II request and derives what is missing."""
