"""Default rates by grade and year, and the master scale and asset correlation that follow from them."""

from tailcap.estimation.pd.plugin import PD

__all__ = ["PD"]
