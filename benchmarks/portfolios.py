"""The baseline's portfolio, in the forms that Tailcap takes."""

import polars as pl

from benchmarks import baseline
from tailcap.portfolio.table import Portfolio, Terms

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
