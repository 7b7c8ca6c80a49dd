"""Basel credit-risk capital."""

from tailcap.regulatory.basel.parameters import BaselOptions, IrbParameters, IrbRegime
from tailcap.regulatory.basel.plugin import BASEL, IRB, PLUGIN, STANDARDISED
from tailcap.regulatory.basel.rules import REGIMES
from tailcap.regulatory.basel.single import Basis, rwa_by_period
from tailcap.regulatory.basel.tables import run_provisions

__all__ = [
    "BASEL",
    "IRB",
    "PLUGIN",
    "REGIMES",
    "STANDARDISED",
    "BaselOptions",
    "Basis",
    "IrbParameters",
    "IrbRegime",
    "run_provisions",
    "rwa_by_period",
]
