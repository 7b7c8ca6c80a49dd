"""The internal-ratings-based approaches."""
