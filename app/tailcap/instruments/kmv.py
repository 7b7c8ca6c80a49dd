"""The KMV method, which infers a firm's assets from its equity and maps its distance to default to a PD."""

import math
from itertools import pairwise
from typing import Annotated, Self

import numpy as np
import polars as pl
from pydantic import Field, model_validator
from scipy.optimize import elementwise
from scipy.special import log_ndtr, ndtr

from tailcap.core.assumptions import AssumptionKind
from tailcap.core.diagnostics import Diagnostics
from tailcap.core.errors import parse
from tailcap.core.schema import Schema
from tailcap.instruments.engine.structural import Numbers, distance_to_default, merton_claims
from tailcap.numerics.arrays import Floats
from tailcap.tables.assumptions import read_number_column, select_columns

_MAX_STEPS = 200
_TOLERANCE = 1e-7


def implied_assets(
    equity: Numbers, equity_volatility: Numbers, debt: Numbers, rate: Numbers, maturity: Numbers
) -> tuple[Floats, Floats]:
    """Return the asset value and volatility that solve Merton's two equations, or NaN where there is no solution.

    Given d₂, the two equations give both in closed form, so there is one root to find, and it can be bracketed.
    """
    riskless = debt * np.exp(-rate * maturity)
    known = (equity / riskless, equity_volatility * np.sqrt(maturity))
    with np.errstate(all="ignore"):  # a search that strays is caught by the check at the end
        bracket = elementwise.bracket_root(_d2_residual, -1.0, 1.0, args=known, maxiter=_MAX_STEPS)
        log_cover, width = _assets_at_d2(elementwise.find_root(_d2_residual, bracket.bracket, args=known).x, *known)
        assets, volatility = riskless * np.exp(log_cover), width / np.sqrt(maturity)
        solved = np.abs(merton_claims(assets, debt, volatility, rate, maturity).equity / equity - 1) < _TOLERANCE
    return np.where(solved, assets, np.nan), np.where(solved, volatility, np.nan)


def estimate_asset_history(
    equity: Floats, debt: float, rate: float, maturity: float, per_year: float
) -> tuple[Floats, float, float] | None:
    """Return the asset values that a series of equity values implies, with their yearly volatility and drift.

    The volatility is the one at which the implied assets have that same volatility. Return None if there is none.
    """
    volatility = annual_volatility(equity + debt * np.exp(-rate * maturity), per_year)
    for _ in range(_MAX_STEPS):
        values = _solve_assets(equity, debt, volatility, rate, maturity) if volatility > 1e-8 else None
        if values is None:
            return None
        volatility, before = annual_volatility(values, per_year), volatility
        if abs(volatility - before) < 1e-10 * before:
            drift = float(np.diff(np.log(values)).mean()) * per_year + volatility**2 / 2
            return values, volatility, drift
    return None


def annual_volatility(values: Floats, per_year: float) -> float:
    """Return the annualised standard deviation of the log returns of evenly spaced values."""
    return float(np.diff(np.log(values)).std(ddof=1) * np.sqrt(per_year))


def _assets_at_d2(d2: Floats, equity: Floats, equity_width: Floats) -> tuple[Floats, Floats]:
    """Return log V and σ√T at a trial d₂. Amounts are in units of the discounted debt."""
    exposed = equity + ndtr(d2)  # V N(d₁)
    width = equity_width * equity / exposed
    return np.log(exposed) - log_ndtr(d2 + width), width


def _d2_residual(d2: Floats, equity: Floats, equity_width: Floats) -> Floats:
    log_cover, width = _assets_at_d2(d2, equity, equity_width)
    return log_cover - width * d2 - width**2 / 2


def _solve_assets(equity: Floats, debt: float, volatility: float, rate: float, maturity: float) -> Floats | None:
    """Return the assets that give each equity value. Newton's method from above never overshoots a convex call."""
    assets = equity + debt * math.exp(-rate * maturity)
    for _ in range(_MAX_STEPS):
        excess = merton_claims(assets, debt, volatility, rate, maturity).equity - equity
        delta = ndtr(distance_to_default(assets, debt, volatility, rate + volatility**2, maturity))
        step = excess / np.maximum(delta, 1e-100)
        assets = np.maximum(assets - step, equity)
        if (np.abs(step) < 1e-13 * assets).all():
            return np.asarray(assets)
    return None


class DefaultFrequencies(Schema):
    """The observed default rate at each distance to default. Its logarithm is interpolated linearly."""

    distances: tuple[Annotated[float, Field(ge=-1000, le=1000)], ...] = Field(min_length=2, max_length=1000)
    """The distances to default, in increasing order."""
    pds: tuple[Annotated[float, Field(gt=0, le=1)], ...] = Field(max_length=1000)
    """The default rate at each distance. It must never rise."""

    @model_validator(mode="after")
    def _check_monotone(self) -> Self:
        if len(self.pds) != len(self.distances):
            raise ValueError("Give one PD for each distance")
        if any(b - a < 1e-9 for a, b in pairwise(self.distances)) or any(a < b for a, b in pairwise(self.pds)):
            raise ValueError("The distances must rise, and the PDs must not")
        return self

    def pd(self, distance: Floats) -> Floats:
        """Return the default rate at each distance. It is flat outside the table."""
        return np.asarray(np.exp(np.interp(distance, self.distances, np.log(self.pds))))


def _from_table(table: pl.DataFrame, diagnostics: Diagnostics | None = None) -> DefaultFrequencies:
    """Read the columns `distance` and `pd`, with the rows in any order. Of two columns, the PDs may have any header."""
    distance = "distances?(todefault)?|dd"
    headers = {
        "distance": distance,
        "pd": f"(?!({distance})$).*" if table.width == 2 else "pds?|edf|default(rate|frequency)",
    }
    distances, pds = (
        read_number_column(table, each.name) for each in select_columns(table, headers, diagnostics).values()
    )
    order = np.argsort(distances)
    return parse(
        DefaultFrequencies, {"distances": distances[order].tolist(), "pds": pds[order].tolist()}, under="pd_table"
    )


PD_TABLE: AssumptionKind[DefaultFrequencies] = AssumptionKind(
    name="pd_table",
    description="The default rate at each distance to default.",
    schema=DefaultFrequencies,
    from_table=_from_table,
)
