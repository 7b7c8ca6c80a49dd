"""The banded book as tables of a run, and what is read back from a run to price a loan against it."""

from bisect import bisect_left
from dataclasses import dataclass

import numpy as np
import polars as pl
from scipy.sparse import csr_array

from tailcap.core.diagnostics import Diagnostics
from tailcap.economic.creditriskplus.book import sector_shares
from tailcap.economic.creditriskplus.compound import Bands, Compound
from tailcap.economic.creditriskplus.factors import Factors
from tailcap.economic.creditriskplus.model import Model
from tailcap.economic.creditriskplus.results import CreditRiskPlusRun
from tailcap.economic.creditriskplus.severity import Losses, row_losses
from tailcap.numerics.arrays import Floats, Ints
from tailcap.portfolio.table import Portfolio


def book_tables(model: Model) -> dict[str, pl.DataFrame]:
    """`sectors` and `bands`, from which the distribution follows. The idiosyncratic part has no name, and is last."""
    unbanded, factors, parts = model.unbanded, model.compound.factors, model.compound.parts
    names = pl.Series([*unbanded.book.sectors, None], dtype=pl.String)
    sectors = {
        "sector": names,
        "expected_defaults": unbanded.expected_defaults,
        "expected_loss": unbanded.expected_loss,
        "variance": factors.variance,
        "common_weight": factors.common_weight,
    }
    owners = np.repeat(np.fromiter(parts, np.int64), np.fromiter((each.band.size for each in parts.values()), np.int64))
    bands = {
        "sector": names.cast(pl.Enum(unbanded.book.sectors)).gather(owners),
        "band": np.concatenate([np.zeros(0, np.int64), *(each.band for each in parts.values())]),
        "expected_defaults": np.concatenate([np.zeros(0), *(each.rate for each in parts.values())]),
    }
    return {"sectors": pl.DataFrame(sectors), "bands": pl.DataFrame(bands)}


def stored_sectors(run: CreditRiskPlusRun) -> dict[str, int]:
    """The number of each sector's part."""
    return {name: part for part, name in enumerate(run.tables["sectors"]["sector"].drop_nulls())}


def stored_compound(run: CreditRiskPlusRun) -> Compound:
    sectors = stored_sectors(run)
    parts = {
        sectors.get(name, len(sectors)): Bands(bands["band"].to_numpy(), bands["expected_defaults"].to_numpy())
        for (name,), bands in run.tables["bands"].group_by("sector", maintain_order=True)
    }
    return Compound(parts, Factors(run.tables["sectors"]["variance"].to_numpy(), run.result.sector_covariance))


@dataclass(frozen=True)
class StoredObligor:
    pd: float
    """1 if all its rows are in default."""
    rating: str | None
    ead: float
    losses: Losses
    """One loss."""
    weights: dict[str, float]
    """In the sectors."""


@dataclass(frozen=True)
class StoredObligors:
    ids: pl.Series
    """Each row's obligor, sorted."""
    order: Ints
    """The row of each of `ids`."""
    ratings: pl.Series
    pd: Floats
    ead: Floats
    losses: Losses
    sectors: list[str]
    weights: csr_array

    def find(self, obligor_id: str) -> StoredObligor | None:
        start = stop = bisect_left(range(len(self.ids)), obligor_id, key=self.ids.item)
        while stop < len(self.ids) and self.ids.item(stop) == obligor_id:
            stop += 1
        if start == stop:
            return None
        rows = self.order[start:stop]
        if (self.pd[rows] < 1).any():
            rows = rows[self.pd[rows] < 1]
        first = int(rows[0])
        entries = slice(self.weights.indptr[first], self.weights.indptr[first + 1])
        parts, weights = self.weights.indices[entries].tolist(), self.weights.data[entries].tolist()
        return StoredObligor(
            float(self.pd[first]),
            self.ratings.item(first),
            float(self.ead[rows].sum()),
            self.losses.take(rows).added(lambda values: values.sum(keepdims=True)),
            {self.sectors[part]: weight for part, weight in zip(parts, weights, strict=True)},
        )


def stored_obligors(run: CreditRiskPlusRun) -> StoredObligors:
    portfolio = Portfolio.from_run(run)
    pd, ead, lgd, lgd_sd = (run.tables["rows"][name].to_numpy() for name in ("pd", "ead", "lgd", "lgd_sd"))
    ids = portfolio.obligor_ids()
    order = ids.arg_sort()
    return StoredObligors(
        ids.gather(order),
        order.to_numpy().astype(np.int64),
        portfolio.text("rating"),
        pd,
        ead,
        row_losses(portfolio, ead, lgd, lgd_sd),
        *sector_shares(portfolio, pd < 1, Diagnostics()),
    )
