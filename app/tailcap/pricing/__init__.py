"""Loan rates, margins and RAROC, with policies and limits."""

from tailcap.pricing.margins import RiskMarginReply
from tailcap.pricing.merton import MertonLoanReply
from tailcap.pricing.outputs.bookings import ProposedBooking, propose_booking
from tailcap.pricing.plugin import LIMIT_USE, PLUGIN, QUOTE
from tailcap.pricing.schemas.limits import LimitCheck
from tailcap.pricing.schemas.quotes import BatchQuoteReply, LimitUseReply, PolicyVersion, QuoteReply
from tailcap.pricing.schemas.raroc import RarocResult

__all__ = [
    "LIMIT_USE",
    "PLUGIN",
    "QUOTE",
    "BatchQuoteReply",
    "LimitCheck",
    "LimitUseReply",
    "MertonLoanReply",
    "PolicyVersion",
    "ProposedBooking",
    "QuoteReply",
    "RarocResult",
    "RiskMarginReply",
    "propose_booking",
]
