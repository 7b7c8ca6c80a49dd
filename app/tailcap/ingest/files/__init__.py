"""Turns the bytes of a file into a table of cells under headers. It knows nothing of exposures."""
