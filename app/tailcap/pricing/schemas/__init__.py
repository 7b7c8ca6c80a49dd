"""The requests and responses of loan quotes and limits, and the parameters and result of a portfolio's RAROC."""
