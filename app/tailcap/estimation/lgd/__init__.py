"""Loss given default from workouts, prices and spreads, and its value in a downturn."""

from tailcap.estimation.lgd.plugin import DOWNTURN_LGD, LGD

__all__ = ["DOWNTURN_LGD", "LGD"]
