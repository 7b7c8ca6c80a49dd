"""Single-name instruments: structural and reduced-form default models, bonds, curves and baskets."""

from tailcap.instruments.engine.structural import Numbers, distance_to_default, expected_recovery, merton_claims
from tailcap.instruments.plugin import PLUGIN
from tailcap.instruments.schemas import (
    BasketReply,
    BlackCoxReply,
    BondReply,
    BootstrapReply,
    Hazard,
    HazardReply,
    JarrowTurnbullReply,
    KmvReply,
    MertonReply,
    PositiveAmount,
    QueryResponse,
    Volatility,
    check_one_of,
)

__all__ = [
    "PLUGIN",
    "BasketReply",
    "BlackCoxReply",
    "BondReply",
    "BootstrapReply",
    "Hazard",
    "HazardReply",
    "JarrowTurnbullReply",
    "KmvReply",
    "MertonReply",
    "Numbers",
    "PositiveAmount",
    "QueryResponse",
    "Volatility",
    "check_one_of",
    "distance_to_default",
    "expected_recovery",
    "merton_claims",
]
