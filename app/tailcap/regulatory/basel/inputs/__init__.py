"""Validates a Basel request and derives what is missing."""
