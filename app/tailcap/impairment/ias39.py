"""IAS 39: incurred losses, exposure by exposure where there is evidence of one, and collectively elsewhere."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from tailcap.core.context import Context
from tailcap.core.diagnostics import Diagnostics
from tailcap.core.groups import Grouping, group_rows
from tailcap.impairment.classification import STANDARD, SUBSTANDARD, WATCH, Classes, categories
from tailcap.impairment.ifrs9 import StagedBook, staged_book
from tailcap.impairment.loans import amount_owed, loans
from tailcap.impairment.losses import Walk
from tailcap.impairment.parameters import CategoryCoefficients, ImpairmentParameters
from tailcap.impairment.recoveries import CashFlows, loss_rate
from tailcap.numerics.arrays import Bools, Floats, Ints
from tailcap.portfolio.columns.impairment import LOAN_CATEGORIES
from tailcap.portfolio.default_risk import read_default_risk
from tailcap.portfolio.table import Portfolio

_SECONDS_A_ROW = 3e-7


@dataclass(frozen=True, kw_only=True, eq=False)
class CategorisedBook:
    ids: pl.Series
    categories: Classes
    carrying_amount: Floats
    pd: Floats
    lgd: Floats
    stated_value: Floats
    """From expected cash flows or a coefficient. NaN where PD and LGD give the value."""
    individual: Bools
    walk: Walk
    grouping: Grouping | None

    @property
    def classes(self) -> dict[str, pl.Series]:
        """The column that `group_by` finds derived."""
        return {"loan_category": _named(LOAN_CATEGORIES, self.categories.level)}


def categorised_book(portfolio: Portfolio, parameters: ImpairmentParameters, context: Context) -> CategorisedBook:
    diagnostics = context.diagnostics
    drawn = _drawn(portfolio, diagnostics)
    carrying = np.where(portfolio.given("carrying_amount"), portfolio.numbers("carrying_amount"), drawn)
    classes = categories(portfolio, diagnostics)
    impaired, in_default = classes.level > STANDARD, classes.level >= SUBSTANDARD
    by_coefficient = impaired & (parameters.coefficients is not None)
    flows = CashFlows(portfolio, parameters, context, impaired & ~by_coefficient)
    period = _identification_period(parameters, diagnostics, ~impaired)
    modelled = ~flows.assessed & ~by_coefficient & (impaired | (period > 0))
    risk, pd = read_default_risk(portfolio, parameters, context, modelled & ~in_default)
    lgd = loss_rate(portfolio, parameters, context, in_default=in_default, needed=modelled)
    diagnostics.raise_errors()
    lifetime = modelled & (classes.level == WATCH)
    book = loans(
        portfolio, parameters, drawn, diagnostics, walked=modelled, lifetime=lifetime, discounted=flows.assessed
    )
    stated = np.where(flows.assessed, flows.present_values(book.effective_rate), np.where(modelled, np.nan, carrying))
    if parameters.coefficients is not None:
        stated -= _by_coefficients(portfolio, parameters.coefficients, classes, carrying)
    walk = Walk(
        rows=np.flatnonzero(modelled & ~in_default),
        loans=book,
        risk=risk,
        drawn=drawn,
        commitment=np.zeros(len(portfolio)),
        prepayment_rate=portfolio.numbers("prepayment_rate", 0),
        horizon=period,
    )
    named = portfolio.with_columns({"loan_category": _named(LOAN_CATEGORIES, classes.level)})
    return CategorisedBook(
        ids=portfolio.ids,
        categories=classes,
        carrying_amount=carrying,
        pd=pd,
        lgd=lgd,
        stated_value=stated,
        individual=impaired & (carrying >= (parameters.individual_threshold or 0)),
        walk=walk,
        grouping=group_rows(named.for_grouping(parameters.group_by), parameters.group_by, context),
    )


def _drawn(portfolio: Portfolio, diagnostics: Diagnostics) -> Floats:
    undrawn = (portfolio.numbers("undrawn") > 0) & ~portfolio.given("ead")
    diagnostics.warn("undrawn_left_out", "Undrawn amounts fall under IAS 37, and are not provided for here.", undrawn)
    on_balance = portfolio.with_columns({"ccf": np.zeros(len(portfolio))})
    return amount_owed(on_balance, diagnostics)


def _identification_period(parameters: ImpairmentParameters, diagnostics: Diagnostics, collective: Bools) -> float:
    if parameters.loss_identification_period is not None:
        return parameters.loss_identification_period
    message = "loss_identification_period is missing, so the collective provision covers a year's defaults."
    diagnostics.warn("identification_period_assumed", message, collective)
    return 1.0


def _by_coefficients(portfolio: Portfolio, shares: CategoryCoefficients, classes: Classes, carrying: Floats) -> Floats:
    unsecured = np.maximum(carrying - portfolio.numbers("collateral_value", 0), 0)
    by_category = np.array([0, *(getattr(shares, name) for name in LOAN_CATEGORIES[1:])])
    provision: Floats = unsecured * by_category[classes.level]
    return provision


def _named(names: tuple[str, ...], places: Ints) -> pl.Series:
    return pl.Series(names, dtype=pl.Enum(names)).gather(places)


ImpairmentInputs = StagedBook | CategorisedBook


def prepare(portfolio: Portfolio, parameters: ImpairmentParameters, context: Context) -> ImpairmentInputs:
    """Validate and classify the exposures under the requested standard, and derive what is missing."""
    return (staged_book if parameters.standard == "ifrs9" else categorised_book)(portfolio, parameters, context)


def cost(inputs: ImpairmentInputs) -> float:
    """Estimate the seconds that `compute` takes on one core."""
    return inputs.walk.cost + inputs.ids.len() * _SECONDS_A_ROW
