"""Survival analysis of the time to default, with prepayment as a competing risk."""

from tailcap.estimation.survival.plugin import SURVIVAL

__all__ = ["SURVIVAL"]
