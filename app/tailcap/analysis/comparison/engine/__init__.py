"""The mathematics of the comparison."""
