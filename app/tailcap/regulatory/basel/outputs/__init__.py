"""Builds the result, the tables and the returns of a Basel run."""
