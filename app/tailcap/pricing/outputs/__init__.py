"""Builds loan quotes, and the RAROC of a portfolio."""
