"""Economic capital: portfolio loss distributions and their risk measures."""

from tailcap.economic.obligors import Obligors
from tailcap.economic.parameters import LossParameters, TailConfidence

__all__ = ["LossParameters", "Obligors", "TailConfidence"]
