"""Calculations as stored runs: loading what they refer to, accepting requests, and the workers."""
