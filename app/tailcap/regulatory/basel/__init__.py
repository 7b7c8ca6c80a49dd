"""Basel credit-risk capital."""

from tailcap.regulatory.basel.inputs.linked_tables import run_provisions
from tailcap.regulatory.basel.plugin import BASEL, IRB, PLUGIN, STANDARDISED
from tailcap.regulatory.basel.rules import REGIMES
from tailcap.regulatory.basel.schemas import BaselOptions, Basis, IrbParameters, IrbRegime
from tailcap.regulatory.basel.single_exposure import rwa_by_period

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
