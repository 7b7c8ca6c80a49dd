"""Back-tests of PDs and scores: discrimination, calibration and stability."""

from tailcap.estimation.validation.plugin import VALIDATION

__all__ = ["VALIDATION"]
