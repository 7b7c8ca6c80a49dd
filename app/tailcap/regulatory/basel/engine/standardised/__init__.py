"""The standardised approach."""
