"""Loan rates, margins and RAROC."""

from tailcap.pricing.margins import RiskMarginReply
from tailcap.pricing.merton import MertonLoanReply
from tailcap.pricing.plugin import PLUGIN
from tailcap.pricing.schemas import BatchQuoteReply, QuoteReply, RarocResult

__all__ = ["PLUGIN", "BatchQuoteReply", "MertonLoanReply", "QuoteReply", "RarocResult", "RiskMarginReply"]
