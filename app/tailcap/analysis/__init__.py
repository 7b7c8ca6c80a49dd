"""Analyses that span the portfolio models: stress tests, the comparison and the bridge."""

from tailcap.analysis.plugin import PLUGIN

__all__ = ["PLUGIN"]
