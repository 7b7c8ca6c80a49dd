"""Logistic regression with a normal prior on its coefficients, which keeps them finite under separation."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize
from scipy.sparse import csr_array, issparse
from scipy.special import expit

from tailcap.numerics.arrays import Bools, Floats

_BLOCK_ROWS = 2**14


@dataclass(frozen=True)
class Logit:
    coefficients: Floats
    covariance: Floats

    @property
    def errors(self) -> Floats:
        return np.sqrt(self.covariance.diagonal())


def logit(design: Floats | csr_array, bad: Bools, centre: Floats, precision: Floats) -> Logit:
    """The posterior's mode and curvature. A `precision` of 0 leaves a coefficient to the likelihood alone."""

    def loss(beta: Floats) -> tuple[float, Floats]:
        odds, pull = design @ beta, precision * (beta - centre)
        value = (np.logaddexp(0, odds) - bad * odds).sum() + pull @ (beta - centre) / 2
        return value / bad.size, ((expit(odds) - bad) @ design + pull) / bad.size

    def curvature(beta: Floats) -> Floats:
        information = np.diag(precision)
        for start in range(0, bad.size, _BLOCK_ROWS):
            block = design[start : start + _BLOCK_ROWS]
            rate = expit(block @ beta)
            part = (block.T * (rate * (1 - rate))) @ block
            information += part.toarray() if issparse(part) else part
        return information / bad.size

    found = minimize(loss, centre, jac=True, hess=curvature, method="trust-exact", options={"gtol": 1e-9})
    return Logit(found.x, np.linalg.pinv(found.hess * bad.size, hermitian=True))
