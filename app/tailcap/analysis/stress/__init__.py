"""Stress tests through any portfolio model: named shocks, a reverse test and macroeconomic paths."""
