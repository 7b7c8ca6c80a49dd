"""Economic capital: portfolio loss distributions and their risk measures."""

from tailcap.economic.obligors import Obligors
from tailcap.economic.parameters import LossParameters, TailConfidence
from tailcap.economic.results import LossResult

__all__ = ["LossParameters", "LossResult", "Obligors", "TailConfidence"]
