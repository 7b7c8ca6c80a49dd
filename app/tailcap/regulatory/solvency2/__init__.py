"""The Solvency II standard formula."""

from tailcap.regulatory.solvency2.parameters import Solvency2Parameters, Solvency2Regime
from tailcap.regulatory.solvency2.plugin import PLUGIN

__all__ = ["PLUGIN", "Solvency2Parameters", "Solvency2Regime"]
