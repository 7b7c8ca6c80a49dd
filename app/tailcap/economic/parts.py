"""Splits exposures into the parts that the obligor, collateral and a guarantor stand for.

A loss model runs on the parts as it would on any portfolio. The secured part stays with the obligor, at an LGD of 0.
The guaranteed part is an exposure to the guarantor, who is an obligor like any other.
"""

from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from tailcap.core.context import Context
from tailcap.core.diagnostics import Diagnostics
from tailcap.core.groups import Grouping
from tailcap.numerics.arrays import Floats, Ints
from tailcap.numerics.factorise import factorise
from tailcap.numerics.sums import totals_by
from tailcap.portfolio.columns import SIZE_COLUMNS
from tailcap.portfolio.inputs import priced_bonds, remaining_term
from tailcap.portfolio.protection import Protection
from tailcap.portfolio.table import Portfolio

PARTS_TABLE = "parts"
_KINDS = ("unprotected", "secured", "guaranteed")
_OBLIGOR_COLUMNS = (
    *("obligor_id", "group_id", "rating", "defaulted", "exposure_class", "turnover"),
    *("sector", "sector_weights", "loading", "pd_volatility"),
)
_OF_THE_OBLIGOR = ("id", "pd", "own_pd", "horizon_pd", "pd_volatility", "lgd", "lgd_sd", "loading")
"""The output columns in which a row shows its unprotected part's value."""
_NOT_ADDITIVE = ("standalone_sd", "marginal_sd")


@dataclass(frozen=True, eq=False)
class ExposureParts:
    """A portfolio, and the same as a portfolio of parts. That starts with each row's unprotected part, in order."""

    whole: Portfolio
    portfolio: Portfolio
    row: Ints
    """The row of `whole` that each part belongs to."""
    kind: Ints
    """Each part's position in `_KINDS`."""

    @classmethod
    def unsplit(cls, portfolio: Portfolio) -> "ExposureParts":
        """Return the portfolio with each row as its only part."""
        return cls(portfolio, portfolio, np.arange(len(portfolio)), np.zeros(len(portfolio), dtype=np.int64))

    @property
    def is_split(self) -> bool:
        """Whether some row has more than one part."""
        return self.portfolio is not self.whole

    @property
    def guaranteed(self) -> Ints:
        """The positions of the parts that are exposures to a guarantor."""
        return np.flatnonzero(self.kind == _KINDS.index("guaranteed"))

    def context(self, context: Context) -> Context:
        """Return a context whose warnings and errors about parts name their rows."""
        return context.with_diagnostics(context.diagnostics.for_parts(self.row)) if self.is_split else context

    def grouping(self, rows: Grouping | None) -> Grouping | None:
        """Put each part in the group of its row."""
        return replace(rows, index=rows.index[self.row]) if rows and self.is_split else rows

    def sum_by_row(self, values: Floats) -> Floats:
        """Add up a figure of each part for each row."""
        return totals_by(self.row, values, len(self.whole)) if self.is_split else values

    def tables(self, figures: pl.DataFrame) -> tuple[pl.DataFrame, dict[str, pl.DataFrame]]:
        """Return a run's rows from the figures of each part, and the table of parts if any row is split."""
        if not self.is_split:
            return figures, {}
        labels = pl.DataFrame(
            [
                pl.Series("part", _KINDS).gather(self.kind),
                self.portfolio.obligor_ids(),
                self.portfolio.text("rating"),
            ]
        )
        parts = pl.concat([figures.select("id"), labels, figures.drop("id")], how="horizontal")
        return pl.DataFrame([self._by_row(column) for column in figures]), {PARTS_TABLE: parts}

    def _by_row(self, column: pl.Series) -> pl.Series:
        first = column.head(len(self.whole))
        if column.name in _OF_THE_OBLIGOR:
            return first
        if column.name in _NOT_ADDITIVE:
            return first.clone().scatter(self.row[len(self.whole) :], None)
        known = self.sum_by_row(column.is_not_null().to_numpy().astype(np.float64)) > 0
        sums = np.where(known, self.sum_by_row(column.fill_null(0).to_numpy()), np.nan)
        return pl.Series(column.name, sums, nan_to_null=True)


def split_into_parts(
    portfolio: Portfolio,
    protection: Protection | None,
    diagnostics: Diagnostics,
    *,
    claim: Floats,
    pd: Floats,
    lgd: Floats,
    horizon: float = 1,
    guarantor_ratings: pl.Series | None = None,
) -> ExposureParts:
    """Split each protected row. Each part has `pd` and `lgd`, and its share of the row's amounts.

    `claim` is the amount of which `lgd` is a share: the EAD, or a bond's nominal.
    `guarantor_ratings` are on the portfolio's scale. By default they are `guarantor_rating`, if that scale allows.
    """
    if protection is None:
        return ExposureParts.unsplit(portfolio)
    secured, guaranteed = _covered_shares(portfolio, protection, claim, horizon, diagnostics)
    shares = np.array([np.maximum(1 - secured - guaranteed, 0), secured, guaranteed])
    kind, row = np.nonzero(np.vstack([np.ones(claim.size), shares[1:]]))
    if row.size == len(portfolio):
        return ExposureParts.unsplit(portfolio)
    table = portfolio.with_columns({"obligor_id": portfolio.obligor_ids(), "pd": pd, "lgd": lgd}).table
    parts = [table, table.filter(secured > 0).with_columns(lgd=0.0, lgd_sd=0.0)]
    if guaranteed.any():
        at = np.flatnonzero(guaranteed)
        parts.append(_guaranteed_parts(portfolio, table, at, protection, guarantor_ratings, diagnostics))
    table = pl.concat(parts, how="diagonal")
    table = table.with_columns(table[name] * shares[kind, row] for name in SIZE_COLUMNS if name in table.columns)
    if (bond := priced_bonds(portfolio) & (claim == portfolio.numbers("nominal"))).any():
        values = _share_market_value(portfolio.numbers("market_value"), claim, shares)[kind, row]
        table = table.with_columns(market_value=pl.when(pl.Series(bond[row])).then(values).otherwise("market_value"))
    return ExposureParts(portfolio, replace(portfolio, table=table), row, kind)


def _share_market_value(value: Floats, nominal: Floats, shares: Floats) -> Floats:
    """Return the market value of each part of priced bonds. The secured part is worth its nominal, if the bond is."""
    secured = np.minimum(shares[1] * nominal, value)
    guaranteed = (value - secured) * np.divide(shares[2], 1 - shares[1], out=np.zeros(value.size), where=shares[1] < 1)
    return np.array([value - secured - guaranteed, secured, guaranteed])


def _covered_shares(
    portfolio: Portfolio, protection: Protection, ead: Floats, horizon: float, diagnostics: Diagnostics
) -> tuple[Floats, Floats]:
    """Return the shares of each row that collateral and a guarantor cover, until the horizon or the row's maturity."""
    protection = replace(protection, guaranteed=protection.guaranteed * (protection.relief > 0))
    ends = np.minimum(
        np.where(protection.collateral > 0, protection.pledged_for, np.inf),
        np.where(protection.guaranteed > 0, protection.guaranteed_for, np.inf),
    )
    end = np.full(ead.size, float(horizon))
    if (early := ends < horizon).any():
        term = remaining_term(portfolio, Diagnostics(), early)
        end = np.where(early & (term > 0), np.minimum(term, horizon), horizon)
        message = "The protection ends before the horizon and the exposure, and counts in proportion to its term."
        diagnostics.warn("protection_ends_early", message, ends < end)
    amounts = protection.covered_amounts(ead[:, None], np.zeros((ead.size, 1)), end[:, None])
    secured, guaranteed = (np.divide(each[:, 0], ead, out=np.zeros(ead.size), where=ead > 0) for each in amounts)
    return secured, guaranteed


def _guaranteed_parts(
    portfolio: Portfolio,
    table: pl.DataFrame,
    at: Ints,
    protection: Protection,
    ratings: pl.Series | None,
    diagnostics: Diagnostics,
) -> pl.DataFrame:
    """Return the rows `at` of the table as exposures to their guarantors."""
    known, columns = protection.guarantor_row[at] >= 0, [name for name in _OBLIGOR_COLUMNS if name in table.columns]
    outside = _outside_guarantors(portfolio, at[~known], protection, ratings, diagnostics)
    guarantors = pl.concat([table[protection.guarantor_row[at[known]]].select(columns), outside], how="diagonal")
    order = np.argsort(np.append(np.flatnonzero(known), np.flatnonzero(~known)))
    lgd = pl.Series("lgd", protection.guarantor_lgd[at])
    parts = table[at].with_columns(guarantors[order])
    if "lgd_sd" in parts.columns:  # it belongs to the row's own LGD
        parts = parts.with_columns(lgd_sd=pl.when(pl.col("lgd") == lgd).then("lgd_sd"))
    return parts.with_columns(lgd, pd=protection.guarantor_pd[at])


def _outside_guarantors(
    portfolio: Portfolio, at: Ints, protection: Protection, ratings: pl.Series | None, diagnostics: Diagnostics
) -> pl.DataFrame:
    """Return the obligor's columns of the guarantors of the rows `at`, who are not obligors of the portfolio."""
    rows = portfolio.with_diagnostics(diagnostics).take(at)
    message = "There is no guarantor_id, so each of these guarantors counts as a separate obligor. If some are the"
    rows.warn("guarantor_unnamed", f"{message} same, the tail is understated.", ~rows.given("guarantor_id"))
    ids = rows.text("guarantor_id").fill_null("guarantor of " + portfolio.ids.gather(at))
    if portfolio.numbered:  # a row's number is the id of its obligor, and not of a guarantor
        ids = ids.zip_with(~ids.is_in(portfolio.obligor_ids().implode()), "guarantor " + ids)
    if ratings is None and not portfolio.own_grades:
        ratings = portfolio.text("guarantor_rating")
    first = _largest_guarantees(ids, protection.guaranteed[at], portfolio.ids.gather(at))
    pd, sector = protection.guarantor_pd[at], rows.text("guarantor_sector")
    message, remedy = "Another row gives this guarantor another value.", "Give each guarantor_id one PD and one sector."
    rows.error("obligor_disagrees", message, pd != pd[first], "guarantor_pd", remedy)
    rows.error("obligor_disagrees", message, sector.ne_missing(sector[first]).to_numpy(), "guarantor_sector", remedy)
    placed = rows.given("guarantor_sector")
    message = (
        "guarantor_sector is missing, so the guarantor is in the sector of the largest exposure that it guarantees."
    )
    rows.warn("guarantor_sector_derived", message, ~placed & (rows.given("sector") | rows.given("sector_weights")))
    columns = {
        "rating": pl.Series(dtype=pl.String).clear(at.size) if ratings is None else ratings.gather(at),
        "exposure_class": rows.text("guarantor_class"),
        "turnover": pl.Series(rows.numbers("guarantor_turnover"), nan_to_null=True),
        "sector": sector.fill_null(rows.text("sector")),
    }
    guarantors = pl.DataFrame(columns)
    if portfolio.has("sector_weights"):
        weights = pl.when(pl.Series(~placed)).then(rows.series("sector_weights"))
        guarantors = guarantors.with_columns(sector_weights=weights)
    return guarantors[first].with_columns(obligor_id=ids)


def _largest_guarantees(guarantor_ids: pl.Series, amounts: Floats, ids: pl.Series) -> Ints:
    """Return, for each guarantee, the position of its guarantor's largest one. Ties go to the highest id."""
    order = pl.DataFrame({"amount": amounts, "id": ids}).select(pl.arg_sort_by("amount", "id")).to_series().to_numpy()
    guarantor, rank = factorise(guarantor_ids), np.zeros(order.size, dtype=np.int64)
    np.maximum.at(rank, guarantor[order], np.arange(order.size))
    return order[rank[guarantor]].astype(np.int64)
