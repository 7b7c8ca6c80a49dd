"""Builds the result, the tables and the returns of a Solvency II run."""
