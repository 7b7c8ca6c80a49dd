"""Provisions under IFRS 9 and IAS 39."""

from tailcap.impairment.plugin import PLUGIN
from tailcap.impairment.schemas import FactorLevel, ImpairmentResult, Multiplier

__all__ = ["PLUGIN", "FactorLevel", "ImpairmentResult", "Multiplier"]
