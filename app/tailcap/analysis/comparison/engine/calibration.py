"""The CreditRisk+ sector variances and correlations that match a CreditMetrics model's first two moments."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import polars as pl
from scipy.sparse import csr_array

from tailcap.core.diagnostics import Diagnostics
from tailcap.core.errors import InputError
from tailcap.economic.creditmetrics import CreditMetricsModel, PortfolioArrays
from tailcap.economic.creditriskplus import NO_SECTOR
from tailcap.numerics.arrays import Floats, Ints
from tailcap.numerics.factorise import factorise_sorted
from tailcap.numerics.hashing import find_distinct, hash_rows, hash_sparse_rows
from tailcap.numerics.sums import total, totals_by
from tailcap.portfolio.table import Portfolio

_MAX_CELLS = 1000
_MAX_TERMS = 2000
_PRECISION = 1e-12


@dataclass(frozen=True, eq=False)
class SectorCalibration:
    """The input with which CreditRisk+ matches a CreditMetrics model."""

    portfolio: Portfolio
    parameters: dict[str, Any]
    """The CreditRisk+ parameters that give the sectors' variances and correlations."""
    standard_deviation: float
    """The standard deviation of the expected loss given the factors."""


def calibrate_sectors(model: CreditMetricsModel, diagnostics: Diagnostics) -> SectorCalibration:
    """Return the CreditRisk+ input that has the same first two moments as a model in default mode."""
    arrays, portfolio, parts = model.arrays, model.parts.whole, model.portfolio
    if arrays.dof is not None or arrays.lgd_correlation or not len(arrays.obligors):
        message = "Calibration needs performing rows, the normal copula, and an LGD that does not follow the factors."
        raise InputError.of("not_calibrated", message, parameter="calibrate")
    if portfolio.given("sector_weights").any():
        diagnostics.warn("one_sector", "With sector_weights, the calibrated CreditRisk+ has one sector for all rows.")
        portfolio, parts = (
            replace(each, table=each.table.drop("sector", "sector_weights", "guarantor_sector", strict=False))
            for each in (portfolio, parts)
        )
    labels = parts.text("sector", NO_SECTOR).gather(pl.Series(arrays.obligors.row))
    (sector, count), names = factorise_sorted(labels), labels.unique().sort().to_list()
    covariance = _covariance(arrays, sector, count)
    mean = totals_by(sector, arrays.loss[:, 0] * arrays.obligors.probability[:, 0], count)
    deviation = np.sqrt(np.maximum(covariance.diagonal(), 0))
    varies = (deviation > 1e-100) & (mean > 0)
    scale = np.where(varies, deviation, np.inf)
    correlation = np.clip(covariance / scale / scale[:, None], -1, 1)
    np.fill_diagonal(correlation, 1)
    variances = np.divide(deviation, mean, out=np.zeros(count), where=varies) ** 2
    parameters = {
        "sector_variances": dict(zip(names, variances.tolist(), strict=True)),
        "sector_correlation": {"sectors": names, "matrix": correlation.tolist()},
        "sector_covariance": None,
        "protections": None,  # the model's portfolio holds each row's share already
        **model.parameters.model_dump(include={"recognise_protection", "collateral_discount"}),
    }
    return SectorCalibration(portfolio, parameters, math.sqrt(max(total(covariance.ravel()), 0)))


def _covariance(arrays: PortfolioArrays, sector: Ints, sectors: int) -> Floats:
    """Return the covariances of the sectors' expected losses given the factors, by the tetrachoric series.

    Two conditional PDs have the covariance Σₙ (r r′ ρ)ⁿ / n · ψₙ₋₁(c) ψₙ₋₁(c′), where c is the default threshold and
    ψₙ the normal density times the orthonormal Hermite polynomial. The sum separates, so no pairs are formed.
    """
    obligors = arrays.obligors
    first, cell = find_distinct(hash_rows(hash_sparse_rows(obligors.weights, obligors.weights.data), sector))
    if first.size > _MAX_CELLS:
        message = f"Calibration takes at most {_MAX_CELLS:,} distinct pairs of a sector and weights on the factors."
        raise InputError.of("limit_exceeded", message, parameter="calibrate")
    weights = obligors.weights[first]
    between = np.clip(weights @ (weights @ arrays.factors.matrix).T, -1, 1)
    threshold, highest = np.clip(obligors.threshold[:, 0], -38, 38), max(float((obligors.loading**2).max()), 1e-6)
    before, psi = np.zeros(len(obligors)), np.exp(-(threshold**2) / 2) / math.sqrt(2 * math.pi)
    loaded_loss, power, covariance = arrays.loss[:, 0], np.ones_like(between), np.zeros_like(between)
    for n in range(1, min(math.ceil(math.log(_PRECISION) / math.log(highest)), _MAX_TERMS) + 1):
        loaded_loss, power = loaded_loss * obligors.loading, power * between
        term = np.bincount(cell, loaded_loss * psi, first.size)
        covariance += power * np.outer(term, term) / n
        before, psi = psi, (threshold * psi - math.sqrt(n - 1) * before) / math.sqrt(n)
    members = csr_array((np.ones(first.size), (sector[first], np.arange(first.size))), shape=(sectors, first.size))
    by_sector: Floats = members @ (members @ covariance).T
    return (by_sector + by_sector.T) / 2
