"""Supervisory returns and disclosures, filled from a run's rows."""
