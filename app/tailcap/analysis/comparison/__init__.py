"""The comparison: every capital model on one portfolio."""
