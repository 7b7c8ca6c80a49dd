"""Declares the pricing calculation and queries."""

from tailcap.core.calculation import Plugin
from tailcap.pricing.margins import RISK_MARGIN
from tailcap.pricing.merton import MERTON_LOAN
from tailcap.pricing.quote import BATCH, QUOTE
from tailcap.pricing.raroc import RAROC

PLUGIN = Plugin(title="Pricing", calculations=(RAROC,), queries=(QUOTE, BATCH, RISK_MARGIN, MERTON_LOAN))
