"""Reads the cells of one column: numbers, dates and words, however they are written."""
