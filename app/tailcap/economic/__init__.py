"""Economic capital: portfolio loss distributions and their risk measures."""

from tailcap.economic.inputs import Obligors
from tailcap.economic.schemas import LossParameters, LossResult, TailConfidence

__all__ = ["LossParameters", "LossResult", "Obligors", "TailConfidence"]
