"""Reads the terms, risk and repayment plan of loans from the exposure table."""

from dataclasses import dataclass

import numpy as np

from tailcap.core.context import Context
from tailcap.core.diagnostics import Diagnostics
from tailcap.credit.curves import ZERO_CURVE, ZeroCurve
from tailcap.numerics.arrays import Bools, Floats, Ints
from tailcap.numerics.factorise import map_text
from tailcap.portfolio.default_risk import DefaultRisk, read_default_risk
from tailcap.portfolio.inputs import exposure_at_default, loss_given_default, rating_scale
from tailcap.portfolio.parameters import DefaultRiskParameters
from tailcap.portfolio.table import Portfolio
from tailcap.pricing.parameters import PricingPolicy


@dataclass(frozen=True, kw_only=True)
class PricedLoans:
    """The amounts, protection, fees and risk of loans, with one entry for each."""

    drawn: Floats
    undrawn: Floats
    ccf: Floats
    lgd: Floats
    collateral: Floats
    """The proceeds of selling the collateral, or 0 if the policy does not net it."""
    pledged_for: Floats
    """The years for which the collateral is pledged."""
    guaranteed: Floats
    guaranteed_for: Floats
    relief: Floats
    """The share of the expected loss on the guaranteed amount that the guarantee removes."""
    upfront_fee: Floats
    """The upfront fee as an amount."""
    annual_fee: Floats
    commitment_fee: Floats
    pd: Floats
    """The PD in the first year."""
    risk: DefaultRisk

    def __getitem__(self, loans: Ints) -> "PricedLoans":
        return PricedLoans(**{name: values[loans] for name, values in vars(self).items()})

    @property
    def ead(self) -> Floats:
        """Today's exposure at default."""
        return self.drawn + self.ccf * self.undrawn


def read_loans(
    portfolio: Portfolio, policy: PricingPolicy, tables: DefaultRiskParameters, active: Bools, context: Context
) -> PricedLoans:
    """Validate the loans and derive what is missing. Only the `active` rows get valid values."""
    ead = exposure_at_default(portfolio, context.diagnostics, active)
    split = portfolio.given("drawn") | portfolio.given("undrawn")
    overruled = active & split & portfolio.given("ead")
    context.diagnostics.warn(
        "ead_counts_as_drawn", "ead is given, so it is the balance, and drawn and undrawn are not used.", overruled
    )
    split &= ~overruled
    drawn = np.where(split, portfolio.numbers("drawn", 0), ead)
    undrawn = np.where(split, portfolio.numbers("undrawn", 0), 0)
    collateral = portfolio.numbers("collateral_value", 0) * (policy.net_collateral * (1 - policy.collateral_discount))
    context.diagnostics.warn(
        "collateral_netted",
        "lgd is applied to what collateral_value leaves uncovered. If lgd allows for it, set net_collateral to false.",
        active & (collateral > 0),
    )
    lgd = loss_given_default(portfolio, tables, context, active)
    risk, pd = read_default_risk(portfolio, tables, context, active)
    guaranteed = portfolio.numbers("guarantee_amount", 0)
    return PricedLoans(
        drawn=drawn,
        undrawn=undrawn,
        ccf=portfolio.numbers("ccf", 0),
        lgd=lgd,
        collateral=collateral,
        pledged_for=portfolio.numbers("collateral_pledge_maturity", np.inf),
        guaranteed=guaranteed,
        guaranteed_for=portfolio.numbers("guarantee_maturity", np.inf),
        relief=_guarantee_relief(portfolio, pd, lgd, tables, active & (guaranteed > 0), context),
        upfront_fee=portfolio.numbers("upfront_fee", 0) * (drawn + undrawn),
        annual_fee=portfolio.numbers("annual_fee", 0),
        commitment_fee=portfolio.numbers("commitment_fee", 0),
        pd=pd,
        risk=risk,
    )


def _guarantee_relief(
    portfolio: Portfolio, pd: Floats, lgd: Floats, tables: DefaultRiskParameters, covered: Bools, context: Context
) -> Floats:
    """Return the relief by substitution: the guaranteed amount loses what a claim on the guarantor would, if less."""
    if not np.count_nonzero(covered):
        return np.zeros(covered.size)
    theirs = portfolio.numbers("guarantor_pd")
    if (rated := covered & np.isnan(theirs) & portfolio.given("guarantor_rating")).any():
        scale = rating_scale(portfolio, tables, context)
        if not scale.own_grades:
            ratings = portfolio.text("guarantor_rating")
            theirs = np.where(rated, map_text(ratings, lambda name: scale.pd.get(scale.grade_of(name) or "")), theirs)
            message = "guarantor_pd is missing, and for the expected loss it comes from guarantor_rating."
            context.diagnostics.warn("guarantor_pd_derived", message, rated & ~np.isnan(theirs))
    message = "The guarantor has no PD, so the guarantee does not lower the expected loss. Give guarantor_pd."
    context.diagnostics.warn("guarantee_not_priced", message, covered & np.isnan(theirs))
    their_lgd = portfolio.numbers("guarantor_lgd")
    own, substitute = pd * lgd, theirs * np.where(np.isnan(their_lgd), lgd, their_lgd)
    return np.divide(own - substitute, own, out=np.zeros(covered.size), where=covered & (substitute < own))


def warn_of_short_curve(
    loans: PricedLoans, terms: Floats, tables: DefaultRiskParameters, diagnostics: Diagnostics
) -> None:
    """Warn of loans that outlast the survival curve. `terms` are the years priced, and NaN for a loan that is not."""
    if tables.survival_curve is not None:
        loans.risk.curves.warn_if_short(loans.risk.age + terms, diagnostics)


def cost_of_funds(policy: PricingPolicy, context: Context) -> ZeroCurve | float:
    """Return the policy's funding rate, or else its funding curve."""
    return context.resolve(ZERO_CURVE, policy.funding_curve) if policy.funding_rate is None else policy.funding_rate
