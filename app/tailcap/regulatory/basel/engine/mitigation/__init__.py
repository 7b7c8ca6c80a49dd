"""Collateral, guarantees and credit derivatives."""
