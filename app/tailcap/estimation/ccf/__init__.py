"""Credit conversion factors from the balances of defaulted facilities."""

from tailcap.estimation.ccf.plugin import CCF

__all__ = ["CCF"]
