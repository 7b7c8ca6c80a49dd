"""Provisions under IFRS 9 and IAS 39."""

from tailcap.impairment.parameters import FactorLevel, Multiplier
from tailcap.impairment.plugin import PLUGIN

__all__ = ["PLUGIN", "FactorLevel", "Multiplier"]
