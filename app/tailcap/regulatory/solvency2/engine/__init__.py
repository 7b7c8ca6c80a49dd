"""The modules of the Solvency II standard formula."""
