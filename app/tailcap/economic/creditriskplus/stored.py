"""The banded book as tables of a run, and what is read back from a run to price a loan against it."""

from bisect import bisect_left
from dataclasses import dataclass

import numpy as np
import polars as pl
from scipy.sparse import csr_array

from tailcap.core.diagnostics import Diagnostics
from tailcap.economic.creditriskplus.book import read_sector_weights
from tailcap.economic.creditriskplus.compound import CompoundPoisson, PartBands
from tailcap.economic.creditriskplus.factors import GammaFactors
from tailcap.economic.creditriskplus.model import BandedModel
from tailcap.economic.creditriskplus.results import CreditRiskPlusRun
from tailcap.economic.creditriskplus.severity import LossSeverity, read_severity
from tailcap.numerics.arrays import Floats, Ints
from tailcap.portfolio.table import Portfolio


def _model_tables(model: BandedModel) -> dict[str, pl.DataFrame]:
    """Return `sectors` and `bands`, from which the distribution follows. The idiosyncratic part is last and unnamed."""
    unbanded, factors, parts = model.unbanded, model.compound.factors, model.compound.parts
    names = pl.Series([*unbanded.arrays.sectors, None], dtype=pl.String)
    sectors = {
        "sector": names,
        "expected_defaults": unbanded.expected_defaults,
        "expected_loss": unbanded.expected_loss,
        "variance": factors.variance,
        "common_weight": factors.common_weight,
    }
    owners = np.repeat(np.fromiter(parts, np.int64), np.fromiter((each.band.size for each in parts.values()), np.int64))
    bands = {
        "sector": names.cast(pl.Enum(unbanded.arrays.sectors)).gather(owners),
        "band": np.concatenate([np.zeros(0, np.int64), *(each.band for each in parts.values())]),
        "expected_defaults": np.concatenate([np.zeros(0), *(each.rate for each in parts.values())]),
    }
    return {"sectors": pl.DataFrame(sectors), "bands": pl.DataFrame(bands)}


def _load_sectors(run: CreditRiskPlusRun) -> dict[str, int]:
    """Return the number of each sector's part."""
    return {name: part for part, name in enumerate(run.tables["sectors"]["sector"].drop_nulls())}


def _load_compound(run: CreditRiskPlusRun) -> CompoundPoisson:
    sectors = _load_sectors(run)
    parts = {
        sectors.get(name, len(sectors)): PartBands(bands["band"].to_numpy(), bands["expected_defaults"].to_numpy())
        for (name,), bands in run.tables["bands"].group_by("sector", maintain_order=True)
    }
    return CompoundPoisson(
        parts, GammaFactors(run.tables["sectors"]["variance"].to_numpy(), run.result.sector_covariance)
    )


@dataclass(frozen=True)
class StoredObligor:
    """One obligor of a run."""

    pd: float
    """Its PD, which is 1 if all its rows are in default."""
    rating: str | None
    ead: float
    losses: LossSeverity
    """Its total loss on default, as one entry."""
    weights: dict[str, float]
    """Its weights in the sectors."""


@dataclass(frozen=True)
class StoredObligors:
    """A run's rows, indexed by obligor."""

    ids: pl.Series
    """Each row's obligor, sorted."""
    order: Ints
    """The row of each of `ids`."""
    ratings: pl.Series
    pd: Floats
    ead: Floats
    losses: LossSeverity
    sectors: list[str]
    weights: csr_array

    def find(self, obligor_id: str) -> StoredObligor | None:
        """Return the obligor with this id, from its performing rows if it has any, or None if there is none."""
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
            self.losses.take(rows).aggregate(lambda values: values.sum(keepdims=True)),
            {self.sectors[part]: weight for part, weight in zip(parts, weights, strict=True)},
        )


def _load_obligors(run: CreditRiskPlusRun) -> StoredObligors:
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
        read_severity(portfolio, ead, lgd, lgd_sd),
        *read_sector_weights(portfolio, pd < 1, Diagnostics()),
    )
