"""Collateral and guarantees as they lower a loss in pricing, provisions and the loss models.

Collateral comes off the exposure first, and LGD applies to the rest. The guaranteed part of that rest loses what a
claim on the guarantor would, if that is less. Protection that ends during a period counts in proportion to its time.
"""

from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from tailcap.core.context import Context
from tailcap.core.dataset import TableSource
from tailcap.core.diagnostics import Diagnostics
from tailcap.credit.grades import warn_of_nearest_grades
from tailcap.credit.ratings import NOTCHES
from tailcap.numerics.arrays import MISSING, Bools, Floats, Ints
from tailcap.numerics.factorise import find_positions, map_text
from tailcap.portfolio.inputs import claim_on_default, exposure_at_default, notches, rating_scale
from tailcap.portfolio.parameters import PortfolioParameters, ProtectionParameters
from tailcap.portfolio.protection_shares import merge_collateral, merge_guarantees
from tailcap.portfolio.protection_table import read_protections
from tailcap.portfolio.table import Portfolio
from tailcap.portfolio.unused_columns import PROTECTION_AMOUNTS
from tailcap.tables.cells.notation import mask

OWN_GUARANTEE = ("guarantor_is_obligor", "guarantor_id is the row's own obligor, so the guarantee lowers no figure.")
"""The code and the message of the warning about an obligor that guarantees itself."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Protection:
    """Each loan's collateral and guarantee."""

    collateral: Floats
    """The proceeds of selling the collateral, or 0 if it is not netted."""
    pledged_for: Floats
    """The years for which the collateral is pledged."""
    guaranteed: Floats
    guaranteed_for: Floats
    relief: Floats
    """The share of the expected loss on the guaranteed amount that the guarantee removes."""
    guarantor_pd: Floats
    guarantor_lgd: Floats
    guarantor_row: Ints
    """A row of the portfolio whose obligor is the guarantor, or MISSING."""

    def __getitem__(self, loans: Ints) -> "Protection":
        return Protection(**{name: values[loans] for name, values in vars(self).items()})

    def covered_amounts(self, ead: Floats, start: Floats, end: Floats) -> tuple[Floats, Floats]:
        """Return the mean amounts that collateral and the guarantee cover. All arrays are loans × periods."""
        length = np.where(end > start, end - start, 1)
        pledged, promised = (
            np.clip((years[:, None] - start) / length, 0, 1) for years in (self.pledged_for, self.guaranteed_for)
        )
        both, amount = np.minimum(pledged, promised), self.guaranteed[:, None]
        uncovered = np.maximum(ead - self.collateral[:, None], 0)
        guaranteed = both * np.minimum(amount, uncovered) + (promised - both) * np.minimum(amount, ead)
        return pledged * (ead - uncovered), guaranteed

    def unprotected(self, ead: Floats, start: Floats, end: Floats) -> Floats:
        """Return the EAD less what protection saves, to which the loan's own PD and LGD apply, as loans × periods."""
        if not np.count_nonzero(self.collateral + self.relief):
            return ead
        secured, guaranteed = self.covered_amounts(ead, start, end)
        return np.maximum(ead - (secured + self.relief[:, None] * guaranteed), 0)

    def on_default(self, lgd: Floats, *, with_guarantor: Bools) -> "Protection":
        """Return the protection of loans that default, some of them together with their guarantor."""
        substitute = self.guarantor_pd * self.guarantor_lgd
        better = (self.guaranteed > 0) & ~with_guarantor & (substitute < lgd) & (self.guarantor_pd < 1)
        return replace(self, relief=np.divide(lgd - substitute, lgd, out=np.zeros(lgd.size), where=better))

    def unprotected_share(self, ead: Floats) -> Floats:
        """Return the share of each loan's loss that protection would leave, if it defaulted today."""
        today = np.zeros((ead.size, 1))
        left = self.unprotected(ead[:, None], today, today + 1e-9)[:, 0]
        share: Floats = np.divide(left, ead, out=np.ones(ead.size), where=ead > 0)
        return share


def read_protection(
    portfolio: Portfolio,
    parameters: PortfolioParameters,
    context: Context,
    *,
    rows: Bools,
    pd: Floats,
    lgd: Floats,
    collateral_discount: float | None,
) -> Protection:
    """Read the protection of `rows`. Collateral is not netted if `collateral_discount` is None.

    `pd` is each row's one-year PD: 1 in default, and NaN where it is unknown.
    """
    collateral = np.zeros(len(portfolio))
    if collateral_discount is not None and portfolio.has("collateral_value"):
        context.mark_used("collateral_discount")
        collateral = rows * portfolio.numbers("collateral_value", 0) * (1 - collateral_discount)
    guaranteed = rows * portfolio.numbers("guarantee_amount", 0)
    relief, guarantor_pd, guarantor_lgd, guarantor_row = np.zeros(rows.size), pd, lgd, np.full(rows.size, MISSING)
    if np.count_nonzero(covered := guaranteed > 0):
        guarantor_row = _find_guarantors(portfolio, pd)
        guarantor_pd = _read_guarantor_pd(portfolio, parameters, context, covered, pd, guarantor_row)
        guarantor_lgd = np.where(portfolio.given("guarantor_lgd"), portfolio.numbers("guarantor_lgd"), lgd)
        own, substitute = pd * lgd, guarantor_pd * guarantor_lgd
        better = covered & (substitute < own) & (guarantor_pd < 1)
        message = "The guarantor's expected loss is no lower than the obligor's, so the guarantee lowers no figure."
        context.diagnostics.warn("guarantor_no_better", message, covered & ~better & ~np.isnan(guarantor_pd))
        relief = np.divide(own - substitute, own, out=relief, where=better)
    return Protection(
        collateral=collateral,
        pledged_for=portfolio.numbers("collateral_pledge_maturity", np.inf) if collateral.any() else collateral,
        guaranteed=guaranteed,
        guaranteed_for=portfolio.numbers("guarantee_maturity", np.inf) if covered.any() else guaranteed,
        relief=relief,
        guarantor_pd=guarantor_pd,
        guarantor_lgd=guarantor_lgd,
        guarantor_row=guarantor_row,
    )


def read_recognised_protection(
    portfolio: Portfolio,
    parameters: ProtectionParameters,
    context: Context,
    *,
    rows: Bools,
    pd: Floats,
    lgd: Floats,
) -> Protection | None:
    """Return the protection of `rows` if they have any and the request recognises it, and warn if it does not."""
    if not (protected := rows & has_protection(portfolio)).any():
        return None
    if not parameters.recognise_protection:
        message = (
            "Collateral and guarantees are not used, since lgd may already allow for them. "
            "If it does not, set recognise_protection."
        )
        columns = list(filter(portfolio.has, PROTECTION_AMOUNTS))
        context.diagnostics.warn("protection_not_used", message, protected, severity="high", columns=columns)
        return None
    context.mark_used("recognise_protection")
    discount = parameters.collateral_discount
    found = read_protection(portfolio, parameters, context, rows=rows, pd=pd, lgd=lgd, collateral_discount=discount)
    message = "lgd applies only to what collateral leaves uncovered, so it must be the LGD of an unsecured claim."
    context.diagnostics.warn("collateral_netted", message, found.collateral > 0)
    return found


def apply_protections(
    portfolio: Portfolio,
    source: TableSource | None,
    context: Context,
    collateral_discount: float | None,
    claim: Floats | None = None,
) -> Portfolio:
    """Return the portfolio with each row's share of the table `protections` added to its own protection columns.

    A shared protection is divided by `claim`, which is by default the EAD or a priced bond's nominal. Collateral is
    not netted if `collateral_discount` is None.
    """
    if source is None or (table := read_protections(source, portfolio, context)) is None:
        return portfolio
    if claim is None:
        claim = claim_on_default(portfolio, exposure_at_default(portfolio, Diagnostics()))
    uncovered, records = np.fmax(claim, 0), table.records
    if collateral_discount is None:
        message = "collateral_value is not netted, so it lowers no expected loss."
        records.warn("protection_not_used", message, records.numbers("collateral_value") > 0, severity="high")
    else:
        proceeds = 1 - collateral_discount
        portfolio = merge_collateral(portfolio, table, uncovered / max(proceeds, 1e-9), context.diagnostics)
        uncovered = np.maximum(uncovered - proceeds * portfolio.numbers("collateral_value", 0), 0)
    basket = records.given("basket_rank")
    records.warn("basket_ignored", "An n-th-to-default contract counts only in Basel, and is left out.", basket)
    return merge_guarantees(portfolio, table.where(~basket[table.record]), uncovered, context.diagnostics)


def apply_recognised_protections(
    portfolio: Portfolio, parameters: ProtectionParameters, context: Context, claim: Floats
) -> Portfolio:
    """Apply the request's table `protections` if it recognises protection, and warn if it does not."""
    if parameters.recognise_protection:
        return apply_protections(portfolio, parameters.protections, context, parameters.collateral_discount, claim)
    if parameters.protections is not None:
        message = "protections is not used, since lgd may already allow for it. If not, set recognise_protection."
        context.diagnostics.warn("protection_not_used", message, severity="high")
    return portfolio


def has_protection(portfolio: Portfolio) -> Bools:
    """Return the rows that have collateral or a guarantee."""
    protected = portfolio.nowhere()
    for name in filter(portfolio.has, PROTECTION_AMOUNTS):
        protected |= portfolio.numbers(name) > 0
    return protected


def _find_guarantors(portfolio: Portfolio, pd: Floats) -> Ints:
    """Return the row with the highest PD of the obligor that each `guarantor_id` names, or MISSING."""
    if not portfolio.has("guarantor_id"):
        return np.full(len(portfolio), MISSING)
    rows = pl.DataFrame({"obligor": portfolio.named_obligor_ids(), "pd": pd, "id": portfolio.ids}, nan_to_null=True)
    rows = rows.with_row_index().filter(pl.col("obligor").is_in(portfolio.text("guarantor_id").implode())).drop_nulls()
    worst = rows.sort("pd", "id", descending=True).unique("obligor", keep="first", maintain_order=True)
    found = find_positions(portfolio.text("guarantor_id"), worst["obligor"])
    return np.append(worst["index"].cast(pl.Int64).to_numpy(), MISSING)[found]


def _read_guarantor_pd(
    portfolio: Portfolio,
    parameters: PortfolioParameters,
    context: Context,
    covered: Bools,
    pd: Floats,
    guarantor_row: Ints,
) -> Floats:
    """Return the guarantor's PD as an obligor of the portfolio, else `guarantor_pd`, else that of its rating."""
    diagnostics, given, known = context.diagnostics, portfolio.numbers("guarantor_pd"), guarantor_row >= 0
    notch = portfolio.codes("guarantor_rating")
    guarantor_pd = np.where(known, pd[guarantor_row], np.where(notch == NOTCHES.index("D"), 1, given))
    differs = np.abs(guarantor_pd - given) > 1e-12
    if known.any() and portfolio.has("guarantor_rating"):
        differs |= np.isnan(given) & (notch != MISSING) & (notch != notches(portfolio)[guarantor_row])
    message = "The guarantor is an obligor of this portfolio, whose PD replaces guarantor_pd and guarantor_rating."
    diagnostics.warn("guarantor_pd_replaced", message, covered & known & differs)
    if portfolio.has("guarantor_id") and (covered & np.isnan(guarantor_pd)).any():
        guarantor_pd = _share_within_guarantors(portfolio.text("guarantor_id"), guarantor_pd)
    if (rated := covered & np.isnan(guarantor_pd) & portfolio.given("guarantor_rating")).any():
        scale, ratings = rating_scale(portfolio, parameters, context), portfolio.text("guarantor_rating")
        if not scale.own_grades:
            by_rating = map_text(ratings, lambda rating: scale.pd.get(scale.grade_of(rating) or ""))
            guarantor_pd = np.where(rated, by_rating, guarantor_pd)
            warn_of_nearest_grades(ratings.filter(rated).unique().sort(), list(scale.pd), "rating_scale", diagnostics)
        message = "guarantor_pd is missing, and for the expected loss it comes from guarantor_rating."
        diagnostics.warn("guarantor_pd_derived", message, rated & ~np.isnan(guarantor_pd))
    message = "The guarantor has no PD, so the guarantee does not lower the expected loss. Give guarantor_pd."
    diagnostics.warn("guarantee_not_priced", message, covered & np.isnan(guarantor_pd), severity="high")
    return np.where(_guarantees_itself(portfolio, covered, diagnostics), np.nan, guarantor_pd)


def _share_within_guarantors(ids: pl.Series, pd: Floats) -> Floats:
    """Fill each missing PD with the highest that another row gives the same guarantor."""
    highest = pl.when(pl.col("id").is_not_null()).then(pl.col("pd").max().over("id"))
    rows = pl.DataFrame({"id": ids, "pd": pd}, nan_to_null=True)
    return rows.select(pl.col("pd").fill_null(highest)).to_series().to_numpy()


def _guarantees_itself(portfolio: Portfolio, covered: Bools, diagnostics: Diagnostics) -> Bools:
    if not portfolio.has("guarantor_id"):
        return portfolio.nowhere()
    same: Bools = covered & mask(portfolio.text("guarantor_id") == portfolio.named_obligor_ids())
    diagnostics.warn(*OWN_GUARANTEE, same, severity="high")
    return same
