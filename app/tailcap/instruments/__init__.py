"""Curves, cash flows, rating transitions and the models of one name."""

from tailcap.instruments.plugin import PLUGIN
from tailcap.instruments.queries.common import Answer, Hazard, PositiveAmount, Volatility, check_one_of
from tailcap.instruments.structural import Numbers, distance_to_default, expected_recovery, merton_claims

__all__ = [
    "PLUGIN",
    "Answer",
    "Hazard",
    "Numbers",
    "PositiveAmount",
    "Volatility",
    "check_one_of",
    "distance_to_default",
    "expected_recovery",
    "merton_claims",
]
