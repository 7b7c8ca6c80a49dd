"""The mathematics of a scorecard: optimal binning, variable selection, fitting and cross-validation."""
