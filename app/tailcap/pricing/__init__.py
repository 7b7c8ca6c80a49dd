"""Loan rates, margins and RAROC."""

from tailcap.pricing.plugin import PLUGIN

__all__ = ["PLUGIN"]
