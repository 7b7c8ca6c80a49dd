"""Credit scorecards: binning, variable selection, fitting and scoring."""

from tailcap.estimation.scorecard.plugin import SCORECARD
from tailcap.estimation.scorecard.scoring import Scorecard

__all__ = ["SCORECARD", "Scorecard"]
