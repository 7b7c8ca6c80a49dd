"""The portfolios between the earlier and the later one: the common rows, with one cause changed at a time."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import polars as pl

from tailcap.analysis.bridge.matching import MatchedPortfolio, Matching
from tailcap.numerics.arrays import Bools, Floats
from tailcap.numerics.sums import totals_by
from tailcap.portfolio.columns import COLUMNS, SIZE_COLUMNS
from tailcap.portfolio.inputs import defaulted
from tailcap.portfolio.table import Portfolio

_PROTECTION_PREFIXES = ("collateral_", "guarantee_", "guarantor_", "property_")
CAUSE_COLUMNS = {
    "amount": (*SIZE_COLUMNS, "ccf"),
    "stage": ("stage", "loan_category", "days_past_due", "forborne", "watchlist", "impaired", "bankrupt"),
    "pd": (
        *(
            name
            for name, column in COLUMNS.items()
            if column.kind == "rating" and not name.startswith(_PROTECTION_PREFIXES)
        ),
        *("pd", "pd_volatility", "pd_curve", "defaulted", "credit_quality_step", "am_best_rating", "slot"),
        *("underlying_step", "solvency_ratio", "below_mcr", "scra_grade", "obligor_cet1_ratio"),
        "obligor_leverage_ratio",
    ),
    "lgd": (
        *("lgd", "lgd_sd", "seniority", "elbe", "provisions", "loan_recoverables"),
        *("prior_liens", "double_default", "assets_pledged"),
        *(name for name in COLUMNS if name.startswith(_PROTECTION_PREFIXES)),
    ),
    "maturity": (
        *("maturity", "maturity_date", "effective_maturity", "original_maturity", "duration", "spread_duration"),
        *("amortisation", "payment_frequency", "balloon", "grace_period", "loan_age", "prepayment_rate"),
    ),
}
"""In the order in which they change. All other columns change together afterwards."""


def matched_rows(side: MatchedPortfolio) -> Portfolio:
    """Return the rows whose keys are in both portfolios."""
    portfolio = side.portfolio
    return portfolio if side.matched.all() else replace(portfolio, table=portfolio.table.filter(side.matched))


def on_earlier_scale(start: Portfolio, end: Portfolio) -> Portfolio:
    """Return `end` with the rating scale of `start`, unless their grades differ.

    New PDs for the same grades are a model update, which is a later step. New grades must come with their scale.
    """
    old, new = (set(each.rating_scale.pd) if each.rating_scale and each.own_grades else None for each in (start, end))
    postponed = old == new and start.rating_scale != end.rating_scale
    return replace(end, rating_scale=start.rating_scale) if postponed else end


def intermediate_portfolios(
    matching: Matching, start: Portfolio, end: Portfolio, *, staged: bool, scored: bool
) -> Iterator[tuple[str, Portfolio | None]]:
    """Yield each cause with the portfolio after that change, or with None if it changes nothing.

    `start` and `end` are the matched rows of the two portfolios. With `staged`, the stage is a cause of its own. With
    `scored`, a scorecard reads the columns that no model knows, so they count under the PD.
    """
    partner = (np.cumsum(matching.later.matched) - 1)[matching.earlier.partner[matching.earlier.matched]]
    target = _shift_maturity_dates(start, replace(end, table=end.table[partner]))
    target = target.with_columns(_spread_amounts(matching, start, end, target))
    # A default comes with its own PD, loss estimate and provisions, and a model may reject one without the others.
    event = _in_default(start) != _in_default(target)
    current = start
    for cause, names in CAUSE_COLUMNS.items():
        before = current
        if cause == "pd":
            current = replace(current, rating_scale=end.rating_scale)
            names += tuple(name for name in end.table.columns if scored and name not in COLUMNS)
        if cause == "stage" and not staged:
            continue
        current = _copy_columns(current, target, names)
        if cause == ("stage" if staged else "pd") and event.any():
            current = _copy_columns(current, target, CAUSE_COLUMNS["pd"] + CAUSE_COLUMNS["lgd"], event)
        same = current.rating_scale == before.rating_scale and current.table.equals(before.table)
        yield cause, None if same else current


def _in_default(portfolio: Portfolio) -> Bools:
    in_stage_3: Bools = portfolio.numbers("stage") == 3
    return defaulted(portfolio) | in_stage_3


def _shift_maturity_dates(start: Portfolio, target: Portfolio) -> Portfolio:
    """Move the maturity dates of `target` so that the earlier reporting date gives the later remaining terms."""
    earlier, later = start.terms.as_of, target.terms.as_of
    if earlier is None or later is None or "maturity_date" not in target.table.columns:
        return target
    return replace(target, table=target.table.with_columns(pl.col("maturity_date") - (later - earlier)))


def _spread_amounts(matching: Matching, start: Portfolio, end: Portfolio, target: Portfolio) -> dict[str, Floats]:
    """Where rows share a key, spread the later sum of each amount over the earlier rows in their own proportions."""
    old, new = (side.position[side.matched] for side in (matching.earlier, matching.later))
    count = matching.keys.height
    rows = np.bincount(old, minlength=count)[old]
    shared = (rows > 1) | (np.bincount(new, minlength=count)[old] > 1)
    sizes = {}
    for name in SIZE_COLUMNS:
        if name in end.table.columns and shared.any():
            own = start.numbers(name, 0)
            before, after = totals_by(old, own, count)[old], totals_by(new, end.numbers(name, 0), count)[old]
            scalable = before > 1e-12 * np.abs(after)
            spread = np.where(scalable, own * (after / np.where(scalable, before, 1)), after / rows)
            sizes[name] = np.where(shared & target.given(name), spread, target.numbers(name))
    return sizes


def _copy_columns(
    current: Portfolio, target: Portfolio, names: tuple[str, ...], rows: Bools | None = None
) -> Portfolio:
    """Return `current` with the target's values in these columns, on all rows or on `rows`."""
    taken = {}
    for name in names:
        own, theirs = (each.table.get_column(name, default=None) for each in (current, target))
        if theirs is None and own is not None:
            theirs = own.clear(len(own))
        if theirs is not None:
            own = theirs.clear(len(theirs)) if own is None else own
            taken[name] = theirs if rows is None else theirs.zip_with(pl.Series(rows), own)
    return current.with_columns(taken)
