"""Applies a Basel regime's rules to the exposures."""
