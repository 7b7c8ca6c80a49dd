"""The Solvency II standard formula."""

from tailcap.regulatory.solvency2.marginal import MarginalScr
from tailcap.regulatory.solvency2.plugin import PLUGIN
from tailcap.regulatory.solvency2.schemas import Solvency2Parameters, Solvency2Regime, Solvency2Result

__all__ = ["PLUGIN", "MarginalScr", "Solvency2Parameters", "Solvency2Regime", "Solvency2Result"]
