"""Applies a mapping to a file's table, step by step."""
