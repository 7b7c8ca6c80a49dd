"""The mathematics of CreditRisk+: banding, the generating function and its inversion."""
