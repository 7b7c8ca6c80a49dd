"""Declared tables: their specs, typed views of them, and the parsing of their cells."""
