"""Parses cells of text into numbers, dates, flags and choices, in whatever notation a file has."""
