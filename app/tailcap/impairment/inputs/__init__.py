"""Validates an impairment request, classifies its exposures and reads their contracts."""
