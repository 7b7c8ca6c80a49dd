"""Sorts exposures into the three stages of IFRS 9, or the five categories used with IAS 39."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import polars as pl

from tailcap.core.context import Context
from tailcap.core.diagnostics import Diagnostics
from tailcap.credit.ratings import UNRATED, normalise_rating
from tailcap.impairment.schemas import ImpairmentParameters, Staging
from tailcap.numerics.arrays import Bools, Floats, Ints
from tailcap.numerics.factorise import factorise, map_text
from tailcap.portfolio.columns.basel import EXPOSURE_CLASSES
from tailcap.portfolio.columns.impairment import LOAN_CATEGORIES
from tailcap.portfolio.inputs import defaulted, rating_scale
from tailcap.portfolio.table import Portfolio

STANDARD, WATCH, SUBSTANDARD, DOUBTFUL, LOSS = range(len(LOAN_CATEGORIES))
CATEGORY_DAYS = (30, 90, 180, 360)
"""The maximum days past due of each category but the last (Czech decree 123/2007, as in Selementová 2009, 3.1.1)."""

_RETAIL = [name for name in EXPOSURE_CLASSES if name.startswith("retail")]
_ROUNDING = 1e-12


@dataclass(frozen=True)
class Classification:
    """Each row's stage or category, with the reason for it."""

    level: Ints
    """Each row's stage, or its position in LOAN_CATEGORIES."""
    reason: pl.Series
    """The first of the tests that gave it that level."""


def counted_as_defaulted(portfolio: Portfolio, parameters: ImpairmentParameters) -> Bools:
    """Return the rows whose provision takes default as certain. No PD is needed to identify them."""
    if parameters.standard == "ifrs9":
        impaired: Bools = _take_worst(_stage_tests(portfolio, parameters.staging or Staging(), np.False_)).level == 3
        return impaired
    return assign_categories(portfolio, Diagnostics()).level >= SUBSTANDARD


def assign_stages(
    portfolio: Portfolio, parameters: ImpairmentParameters, pd: Floats, context: Context
) -> Classification:
    """Assign each row its IFRS 9 stage. `pd` is today's one-year PD."""
    diagnostics = context.diagnostics
    staging, given = parameters.staging or Staging(), portfolio.numbers("stage")
    diagnostics.error("invalid_value", "A stage is 1, 2 or 3.", given % 1 > 0, column="stage", values=given)
    derived = np.isnan(given)
    tested = derived & ~counted_as_defaulted(portfolio, parameters)
    tests = _stage_tests(portfolio, staging, _pd_has_risen(portfolio, parameters, pd, tested, context))
    if staging.by_obligor:
        tests["obligor"] = np.where(derived, _worst_of_obligor(portfolio, _take_worst(tests).level), 0)
    classes = _take_worst(tests)
    message = f"stage is missing. It is 3 in default or beyond {staging.stage_3_days:g} days past due, and 2 beyond "
    message += f"{staging.stage_2_days:g} days, if forborne or watched, or at {staging.pd_ratio:g} times the"
    diagnostics.warn("stage_derived", f"{message} origination PD.", derived)
    message = "The row is in default, so it is in stage 3 whatever its given stage."
    diagnostics.warn("stage_raised", message, classes.level > given)
    unstaged = portfolio.with_columns({"stage": np.full(len(portfolio), np.nan)})
    suggested = _take_worst(_stage_tests(unstaged, staging, np.False_)).level
    message = "Days past due, or a flag such as bankrupt or forborne, suggest a later stage. The given one is used."
    diagnostics.warn("stage_kept", message, suggested > classes.level, severity="high")
    message = "loan_category marks the row as in default, but IFRS 9 does not read it. Give stage or defaulted."
    in_default = portfolio.codes("loan_category") >= SUBSTANDARD
    diagnostics.warn("category_ignored", message, in_default & (classes.level < 3), severity="high")
    return classes


def assign_categories(portfolio: Portfolio, diagnostics: Diagnostics) -> Classification:
    """Assign each row the worst category that any test gives. Outside retail, an obligor's rows share their worst."""
    days = portfolio.numbers("days_past_due", 0)
    tests = {
        "performing": np.full(len(portfolio), STANDARD),
        "given": portfolio.codes("loan_category"),
        "bankrupt": LOSS * portfolio.flags("bankrupt"),
        "past_due": np.searchsorted(CATEGORY_DAYS, days),
        "defaulted": SUBSTANDARD * defaulted(portfolio),
        "impaired": WATCH * portfolio.flags("impaired"),
        "forborne": WATCH * portfolio.flags("forborne"),
        "watchlist": WATCH * portfolio.flags("watchlist"),
    }
    own = _take_worst(tests).level
    wholesale = ~portfolio.among("exposure_class", *_RETAIL)
    classes = _take_worst(tests | {"obligor": _worst_of_obligor(portfolio, own) * wholesale})
    message = "The row takes the worse category of another exposure to the same obligor."
    diagnostics.warn("category_of_obligor", message, classes.level > own, severity="low")
    message = "The row is in a worse category than its loan_category. Its `reason` gives the cause."
    diagnostics.warn("category_raised", message, portfolio.given("loan_category") & (own > tests["given"]))
    message = "stage marks the row as impaired, but IAS 39 does not read it. Give loan_category or defaulted."
    diagnostics.warn(
        "stage_ignored", message, (portfolio.numbers("stage") == 3) & (classes.level < SUBSTANDARD), severity="high"
    )
    return classes


def _stage_tests(portfolio: Portfolio, staging: Staging, risen: Bools | np.bool_) -> dict[str, Ints]:
    """Return the stage that each test gives. A given stage overrides every test but default."""
    derived = ~portfolio.given("stage")
    return {
        "given": portfolio.numbers("stage", 0).astype(np.int64),
        "performing": 1 * derived,
        "defaulted": 3 * defaulted(portfolio),
        "bankrupt": 3 * (derived & portfolio.flags("bankrupt")),
        "impaired": 3 * (derived & portfolio.flags("impaired")),
        "past_due": derived * _stage_by_days(portfolio, staging),
        "forborne": 2 * (derived & portfolio.flags("forborne")),
        "watchlist": 2 * (derived & portfolio.flags("watchlist")),
        "pd_rise": 2 * (derived & risen),
    }


def _stage_by_days(portfolio: Portfolio, staging: Staging) -> Ints:
    days = portfolio.numbers("days_past_due", 0)
    return np.where(days > staging.stage_3_days, 3, 1 + (days > staging.stage_2_days))


def _pd_has_risen(
    portfolio: Portfolio, parameters: ImpairmentParameters, pd: Floats, tested: Bools, context: Context
) -> Bools:
    staging, before = parameters.staging or Staging(), portfolio.numbers("origination_pd")
    by_rating = tested & np.isnan(before) & portfolio.given("origination_rating")
    if by_rating.any():
        scale, ratings = rating_scale(portfolio, parameters, context), portfolio.text("origination_rating")
        before = np.where(by_rating, map_text(ratings, lambda each: scale.pd.get(scale.grade_of(each) or "")), before)
        rated = map_text(ratings, lambda each: normalise_rating(each) in UNRATED) == 0
        unknown = by_rating & np.isnan(before) & rated
        message = "The rating scale has no PD for this rating."
        context.diagnostics.error("unknown_rating", message, unknown, column="origination_rating", values=ratings)
    message = "There is no origination_pd or origination_rating, so a rise in PD cannot move the row to stage 2."
    context.diagnostics.warn("no_origination_pd", message, tested & np.isnan(before))
    significant = (pd >= staging.pd_ratio * before * (1 - _ROUNDING)) & (pd - before > staging.pd_rise + _ROUNDING)
    return significant & (pd > staging.low_risk_pd)


def _take_worst(tests: Mapping[str, Ints]) -> Classification:
    levels = np.array(list(tests.values()), dtype=np.int8)
    return Classification(levels.max(axis=0).astype(np.int64), enum_column(tuple(tests), levels.argmax(axis=0)))


def _worst_of_obligor(portfolio: Portfolio, level: Ints) -> Ints:
    if not portfolio.has("obligor_id"):
        return level
    index = factorise(portfolio.obligor_ids())
    worst = np.zeros(index.size, dtype=np.int64)
    np.maximum.at(worst, index, level)
    return worst[index]


def enum_column(names: tuple[str, ...], positions: Ints) -> pl.Series:
    """Return the names at these positions as an Enum column."""
    return pl.Series(names, dtype=pl.Enum(names)).gather(positions)
