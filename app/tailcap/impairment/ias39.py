"""IAS 39: incurred losses, exposure by exposure where there is evidence of one, and collectively elsewhere."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from tailcap.core.calculation import Output
from tailcap.core.context import Context
from tailcap.core.diagnostics import Diagnostics
from tailcap.core.groups import Grouping, group_rows
from tailcap.core.job import Job
from tailcap.impairment.classification import STANDARD, SUBSTANDARD, WATCH, Classes, categories
from tailcap.impairment.loans import amount_owed, loans
from tailcap.impairment.losses import Walk, losses
from tailcap.impairment.parameters import CategoryCoefficients, ImpairmentParameters
from tailcap.impairment.recoveries import CashFlows, loss_rate
from tailcap.impairment.results import ImpairmentResult, ProvisionGroup, coverage, totals
from tailcap.numerics.arrays import Bools, Floats, Ints
from tailcap.numerics.sums import total
from tailcap.portfolio.columns.impairment import LOAN_CATEGORIES
from tailcap.portfolio.default_risk import read_default_risk
from tailcap.portfolio.table import Portfolio

_ASSESSMENTS = ("collective", "individual")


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

    def compute(self, job: Job) -> Output[ImpairmentResult]:
        level, carrying, modelled = self.categories.level, self.carrying_amount, np.isnan(self.stated_value)
        value = np.where(modelled, self._modelled_value(job), self.stated_value)
        provision = np.clip(carrying - value, 0, carrying)
        ead, provided = total(carrying), total(provision)
        result = ImpairmentResult(
            standard="ias39",
            ead=ead,
            provision=provided,
            coverage=coverage(provided, ead),
            categories=totals(LOAN_CATEGORIES, level, carrying, provision),
            individual=total(provision[self.individual]),
            collective=total(provision[~self.individual]),
            groups=self.grouping and self.grouping.groups(ProvisionGroup, ead=carrying, provision=provision),
        )
        columns = {
            "id": self.ids,
            "loan_category": _named(LOAN_CATEGORIES, level),
            "reason": self.categories.reason,
            "assessment": _named(_ASSESSMENTS, self.individual.astype(np.int64)),
            "ead": carrying,
            "pd": np.where(modelled, np.where(level >= SUBSTANDARD, 1, self.pd), np.nan),
            "lgd": np.where(modelled, self.lgd, np.nan),
            "effective_rate": self.walk.loans.effective_rate,
            "present_value": value,
            "provision": provision,
        }
        return Output(result, pl.DataFrame(columns, nan_to_null=True))

    def _modelled_value(self, job: Job) -> Floats:
        """What is due less the expected loss, both discounted (Selementová 2009, equations 29 and 30).

        A default that has happened costs its loss once, at the next payment date.
        """
        book, level, walked = self.walk.loans, self.categories.level, losses(self.walk, job)
        terms = book.schedules
        next_payment = terms.maturity - (terms.payments - 1) / terms.frequency
        in_default = self.walk.drawn * (1 + book.effective_rate) ** -next_payment
        loss = np.select(
            [level == STANDARD, level == WATCH], [walked.within_horizon[:, 0], walked.lifetime[:, 0]], in_default
        )
        by_contract = (level > STANDARD) & ~np.isnan(book.contract_value)
        return np.where(by_contract, book.contract_value, self.carrying_amount) - self.lgd * loss


def categorised_book(portfolio: Portfolio, parameters: ImpairmentParameters, context: Context) -> CategorisedBook:
    drawn = _drawn(portfolio, context.diagnostics)
    carrying = np.where(portfolio.given("carrying_amount"), portfolio.numbers("carrying_amount"), drawn)
    classes = categories(portfolio, context.diagnostics)
    impaired, in_default = classes.level > STANDARD, classes.level >= SUBSTANDARD
    by_coefficient = impaired & (parameters.coefficients is not None)
    flows = CashFlows(portfolio, parameters, context, impaired & ~by_coefficient)
    period = _identification_period(parameters, context.diagnostics, ~impaired)
    modelled = ~flows.assessed & ~by_coefficient & (impaired | (period > 0))
    risk, pd = read_default_risk(portfolio, parameters, context, modelled & ~in_default)
    lgd = loss_rate(portfolio, parameters, context, in_default=in_default, needed=modelled)
    context.diagnostics.raise_errors()
    lifetime = modelled & (classes.level == WATCH)
    book = loans(
        portfolio, parameters, drawn, context.diagnostics, walked=modelled, lifetime=lifetime, discounted=flows.assessed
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
    provision: Floats = (
        unsecured * np.array([0, *(getattr(shares, name) for name in LOAN_CATEGORIES[1:])])[classes.level]
    )
    return provision


def _named(names: tuple[str, ...], places: Ints) -> pl.Series:
    return pl.Series(names, dtype=pl.Enum(names)).gather(places)
