"""The baseline's portfolio, in the forms that Tailcap takes."""

import numpy as np
import polars as pl

from benchmarks import baseline
from tailcap.portfolio.table import Portfolio, Terms

COUPON, MATURITY = 0.05, 5.0
SECTOR_FACTORS = {
    "sectors": baseline.SECTORS,
    "matrix": baseline.SECTOR_CORRELATION.tolist(),
    "loading": baseline.LOADING,
}


def table(obligors, own_pd=False):
    ead, pd, sector = baseline.portfolio_arrays(obligors, own_pd)
    columns = pl.DataFrame({"ead": ead, "pd": pd, "sector": pl.Series(baseline.SECTORS).gather(sector)})
    return columns.select(pl.int_range(pl.len()).cast(pl.String).alias("id"), pl.all(), lgd=pl.lit(baseline.LGD))


def portfolio(obligors, own_pd=False):
    return Portfolio(table(obligors, own_pd), Terms())


def rated(obligors):
    """The graded portfolio as bonds."""
    rating = pl.col("pd").replace_strict(baseline.GRADE_PD, baseline.RATINGS)
    bonds = table(obligors).with_columns(rating=rating, coupon=COUPON, maturity=MATURITY)
    return Portfolio(bonds.drop("pd").rename({"ead": "nominal"}), Terms())


def with_own_weights(obligors, factors):
    """The portfolio with own PDs, in which each obligor has random weights on three factors, and their correlation."""
    rng, names = np.random.default_rng(2), [f"F{at}" for at in range(factors)]
    chosen = np.argsort(rng.random((obligors, factors)), axis=1)[:, :3]
    weights = np.full((obligors, factors), np.nan)
    np.put_along_axis(weights, chosen, rng.dirichlet(np.ones(3), obligors), axis=1)
    column = pl.DataFrame(weights, schema=names).fill_nan(None).to_struct("sector_weights")
    matrix = np.full((factors, factors), 0.4) + 0.6 * np.eye(factors)
    correlation = {"sectors": names, "matrix": matrix.tolist(), "loading": baseline.LOADING}
    return Portfolio(table(obligors, own_pd=True).drop("sector").with_columns(column), Terms()), correlation
