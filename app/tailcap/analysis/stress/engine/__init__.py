"""Applies shocks, runs the stressed model, and projects losses along macroeconomic paths."""
