"""The exposure table, its linked tables, and what a model of a portfolio declares."""
