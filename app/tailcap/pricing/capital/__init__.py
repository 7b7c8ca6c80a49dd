"""The capital of loans, by the rules or from a run: for a new loan by period, or for a portfolio today."""
