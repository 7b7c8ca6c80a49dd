"""The Solvency II standard formula."""

from tailcap.regulatory.solvency2.plugin import PLUGIN
from tailcap.regulatory.solvency2.schemas import Solvency2Parameters, Solvency2Regime

__all__ = ["PLUGIN", "Solvency2Parameters", "Solvency2Regime"]
