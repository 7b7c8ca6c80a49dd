"""Limits on a portfolio and its bookings, and how much room they leave a new loan."""
