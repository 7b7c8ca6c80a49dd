"""Counterparty default risk: the exposures' types, LGDs and PDs, and the charge (Articles 189 to 202)."""

import math
from dataclasses import dataclass

import numpy as np
import polars as pl

from tailcap.core.job import Job
from tailcap.core.rules import Rule
from tailcap.credit.countries import EEA
from tailcap.numerics.arrays import Bools, Floats, Ints
from tailcap.numerics.factorise import factorise_sorted
from tailcap.numerics.sums import total, totals_by
from tailcap.portfolio import inputs
from tailcap.portfolio.selection import warn_of_shared_properties
from tailcap.regulatory.solvency2.engine.aggregation import ChargeNode, correlate_charges, needs_correlation
from tailcap.regulatory.solvency2.engine.eligibility import is_outside, rule_out
from tailcap.regulatory.solvency2.engine.holdings import (
    DEBT,
    DERIVATIVES,
    HoldingArrays,
    rating_steps,
    risk_adjusted_collateral,
)
from tailcap.regulatory.solvency2.engine.issuers import BODIES, Issuers
from tailcap.regulatory.solvency2.rules.structure import UNRATED, DefaultRules, LgdTerms, Solvency2Rules
from tailcap.regulatory.trace import RuleTrace

_CLEARED_OR_MARGINED = ("cleared", "cleared_less_protected", "margined")
_TYPE2 = ("receivable", "overdue_receivable", "policy_loan")
_TYPE1_IF_FEW = ("cedant_deposit", "called_commitment")
_TYPE1_IF_RULED = ("repo", "default_fund")


@dataclass(frozen=True, kw_only=True)
class CounterpartyExposures:
    """The type 1 and type 2 exposures. Each array covers all rows, and an LGD is an amount."""

    type1: Bools
    type2: Bools
    type1_lgd: Floats
    pd: Floats
    type2_lgd: Floats
    type2_charge: Floats


@dataclass(frozen=True)
class Type2Loans:
    """The loans that are charged as type 2 exposures instead of in spread risk."""

    defaulted: Bools
    """The defaulted or forborne loans."""
    mortgage: Bools


def counterparty_exposures(
    holdings: HoldingArrays, issuers: Issuers, loans: Type2Loans, rules: Solvency2Rules, trace: RuleTrace
) -> CounterpartyExposures:
    """Return the type, LGD and PD of each counterparty exposure, and the type 2 charges (Articles 189 to 199)."""
    own = rules.counterparty_default
    type1_lgd = type2_lgd = type2_charge = holdings.zeros
    defaulted, mortgage = loans.defaulted, loans.mortgage
    type1, type2 = np.zeros_like(mortgage), defaulted | mortgage
    if own.defaulted_loans is not None and defaulted.any():
        terms = trace.apply("defaulted_loan", own.defaulted_loans, defaulted)
        unrecovered = holdings.value - holdings.portfolio.numbers("loan_recoverables", 0)
        type2_lgd = np.where(defaulted, np.maximum(unrecovered, terms.lgd_floor * holdings.value), 0)
        type2_charge = terms.charge * type2_lgd
    if mortgage.any():
        type2_lgd = np.where(mortgage, _mortgage_lgd(holdings, issuers.guarantee, mortgage, rules, trace), type2_lgd)
    pd = holdings.blanks
    if (holdings.held & ~holdings.of_type(*DEBT)).any() or holdings.commitments.any():
        type1, type1_lgd = _contract_lgds(holdings, own, trace)
        plain_type1, plain_type2 = _exposures_at_value(holdings, type1, own, trace)
        type1_lgd += own.value_share.value * holdings.value * plain_type1
        type1_lgd += own.commitment_share.value * holdings.commitments
        type2_lgd = type2_lgd + own.value_share.value * holdings.value * plain_type2
        type1, type2 = type1 | plain_type1 | (holdings.commitments > 0), type2 | plain_type2
        pd = np.where(type1, _default_probability(holdings, issuers, type1, type1_lgd, own, trace), np.nan)
    if type2.any():
        overdue = type2 & holdings.of_type("overdue_receivable")
        other = type2 & ~overdue & ~defaulted
        share = overdue * trace.use(own.overdue_charge, overdue) + other * trace.use(own.type2_charge, other)
        type2_charge = type2_charge + share * type2_lgd
    return CounterpartyExposures(
        type1=type1, type2=type2, type1_lgd=type1_lgd, pd=pd, type2_lgd=type2_lgd, type2_charge=type2_charge
    )


def type2_loans(holdings: HoldingArrays, rules: DefaultRules, trace: RuleTrace) -> Type2Loans:
    """Return the defaulted loans and the qualifying mortgages."""
    portfolio, loan = holdings.portfolio, holdings.assets("loan")
    defaulted = np.zeros_like(loan)
    if rules.defaulted_loans is not None and loan.any():
        defaulted = loan & (inputs.defaulted(portfolio) | portfolio.flags("forborne"))
    mortgage = loan & holdings.view.among("exposure_class", "retail_mortgage")
    mortgage &= portfolio.flags("property_qualifies", True)
    mortgage &= ~portfolio.flags("rent_dependent")  # Article 191(7)
    if mortgage.any():
        reason = "A mortgage of Article 191 is on residential property, and this property_type is commercial."
        mortgage = rule_out(holdings.view, mortgage, portfolio.among("property_type", "commercial"), reason)
        limit = trace.use(rules.mortgage_limit_eur, mortgage)
        owed = totals_by(holdings.name, holdings.value * holdings.assets(*DEBT), holdings.names.len())[holdings.name]
        large = mortgage & (owed * inputs.euros_per_unit(portfolio.terms, "The limit on mortgages") > limit)
        holdings.warn(
            "large_mortgage", f"The borrower owes over €{limit:,.0f}, so this is in spread risk.", large, severity="low"
        )
        mortgage &= ~large
    return Type2Loans(defaulted, mortgage & ~defaulted)


def _mortgage_lgd(
    holdings: HoldingArrays, guarantee: Floats, mortgage: Bools, rules: Solvency2Rules, trace: RuleTrace
) -> Floats:
    portfolio, own = holdings.portfolio, rules.counterparty_default
    remedy = "Give it, or set property_qualifies to false to have the loan charged in spread risk."
    holdings.require("property_value", mortgage & ~portfolio.given("property_value"), remedy)
    unencumbered = np.maximum(portfolio.numbers("property_value", 0) - portfolio.numbers("prior_liens", 0), 0)
    # Article 198 takes off the property's effect on market risk, which is at most its own shock.
    adjusted = unencumbered * _share_of_property(holdings) * (1 - trace.use(rules.market.property_shock, mortgage))
    unguaranteed = holdings.value - trace.use(own.mortgage_guarantee_weight, mortgage & (guarantee > 0)) * guarantee
    floor = 0 if own.mortgage_lgd_floor is None else trace.use(own.mortgage_lgd_floor, mortgage)
    weight = trace.apply("mortgage", own.mortgage_property_weight, mortgage)
    lgd: Floats = np.maximum(unguaranteed - weight * adjusted, floor * unguaranteed)
    return lgd


def _share_of_property(holdings: HoldingArrays) -> Floats:
    """Return each loan's share of its property. Loans on one property share it in proportion to their values."""
    shared = holdings.portfolio.given("property_id") & (holdings.value > 0)
    warn_of_shared_properties(holdings.portfolio, holdings.view.diagnostics)
    share = np.ones(len(holdings))
    building, count = factorise_sorted(holdings.portfolio.text("property_id").filter(shared))
    value = holdings.value[shared]
    share[shared] = value / np.maximum(totals_by(building, value, count)[building], value)
    return share


def _contract_lgds(holdings: HoldingArrays, rules: DefaultRules, trace: RuleTrace) -> tuple[Bools, Floats]:
    """Return the type 1 exposures whose LGD has a formula, and that LGD."""
    portfolio = holdings.portfolio
    reinsurance, derivative = holdings.assets("reinsurance"), holdings.assets(*DERIVATIVES)
    kinds = {
        "pledged_reinsurance": reinsurance & portfolio.flags("assets_pledged"),
        "reinsurance": reinsurance,
        **{name: derivative & portfolio.among("clearing", name) for name in _CLEARED_OR_MARGINED},
        "derivative": derivative,
        **{name: holdings.assets(name) for name in _TYPE1_IF_RULED},
    }
    message = "risk_mitigation is missing, so the contract is taken to save no capital."
    holdings.warn("risk_mitigation_missing", message, (reinsurance | derivative) & ~portfolio.given("risk_mitigation"))
    taken, lgd = np.zeros_like(derivative), np.zeros(len(holdings))
    for name, fits in kinds.items():
        rule: Rule[LgdTerms] | None = getattr(rules.contracts, name)
        if rule is not None and (rows := fits & ~taken).any():
            lgd[rows] = _unfloored_lgd(holdings, rows, trace.apply(name, rule, rows), rules, trace)
            taken |= rows
    lgd[kinds["default_fund"] & ~portfolio.flags("prefunded", True)] = 0
    netted = derivative & portfolio.given("netting_agreement")
    if netted.any():
        agreement, count = factorise_sorted(portfolio.text("netting_agreement").filter(netted))
        lgd[netted] = _net_lgds(lgd[netted], holdings.name[netted] * count + agreement)
    return taken, np.maximum(lgd, 0)


def _unfloored_lgd(
    holdings: HoldingArrays, rows: Bools, terms: LgdTerms, rules: DefaultRules, trace: RuleTrace
) -> Floats:
    portfolio = holdings.portfolio
    collateral = portfolio.numbers("collateral_value", 0)
    if terms.risk_adjusted:
        collateral = risk_adjusted_collateral(portfolio, rows, rules, trace)
    f = np.where(portfolio.flags("collateral_shrinks_claim", True), terms.f, 1)
    exposure = holdings.value + terms.mitigation * portfolio.numbers("risk_mitigation", 0)
    lgd: Floats = terms.share * exposure - terms.collateral * f * collateral
    return lgd[rows]


def _net_lgds(lgd: Floats, keys: Ints) -> Floats:
    """Return each netting set's LGD, shared among the contracts that add to it (Article 192(1))."""
    distinct, netting_set = np.unique(keys, return_inverse=True)
    gains = np.maximum(lgd, 0)
    net, gross = (totals_by(netting_set, each, distinct.size) for each in (lgd, gains))
    shared: Floats = gains * (np.maximum(net, 0) / np.where(gross > 0, gross, 1))[netting_set]
    return shared


def _exposures_at_value(
    holdings: HoldingArrays, contracts: Bools, rules: DefaultRules, trace: RuleTrace
) -> tuple[Bools, Bools]:
    """Return the type 1 and the type 2 exposures whose LGD is their value."""
    type1 = holdings.assets("cash")
    type2 = holdings.assets(*_TYPE2, *_TYPE1_IF_RULED) & ~contracts
    for instrument in _TYPE1_IF_FEW:
        rows = holdings.assets(instrument)
        most = trace.use(rules.most_type1_names, rows)
        if np.unique(holdings.name[rows]).size <= most:
            type1 |= rows
        else:
            holdings.warn(
                "many_names", f"With over {most} names, each {instrument} is a type 2 exposure.", rows, severity="low"
            )
            type2 |= rows
    trace.apply("type1", rules.value_share, type1)
    trace.apply("overdue_receivable", rules.overdue_charge, type2 & holdings.of_type("overdue_receivable"))
    trace.apply("type2", rules.value_share, type2)
    trace.apply("commitment", rules.commitment_share, holdings.assets("commitment", "letter_of_credit"))
    in_hand = holdings.assets("cash_in_hand")
    trace.assign("cash_in_hand", None, in_hand)
    message = "Notes and coins have no counterparty risk. For a bank account, give the instrument cash."
    holdings.warn("cash_in_hand", message, in_hand & ~holdings.portfolio.given("instrument"))
    return type1, type2


def _default_probability(
    holdings: HoldingArrays, issuers: Issuers, type1: Bools, lgd: Floats, rules: DefaultRules, trace: RuleTrace
) -> Floats:
    by_step = np.array(trace.use(rules.pd, type1))
    pd: Floats = by_step[holdings.step]
    insurer = type1 & issuers.has_ratio
    pd[insurer] = np.interp(issuers.ratio[insurer], *np.transpose(trace.use(rules.pd_by_ratio, insurer)))
    pd[issuers.assumed_solvent] = trace.use(rules.assumed_pd, type1 & issuers.assumed_solvent)
    pd[issuers.below_mcr] = by_step.max()
    derivative = holdings.assets(*DERIVATIVES)
    for rule, where in (
        (rules.cleared_pd, derivative & holdings.view.among("clearing", "cleared")),
        (rules.cleared_less_protected_pd, derivative & holdings.view.among("clearing", "cleared_less_protected")),
        (rules.default_fund_pd, holdings.assets("default_fund")),
    ):
        if rule is not None:
            pd[where] = trace.use(rule, where)
    pd[issuers.exempt] = 0
    if (guaranteed := type1 & issuers.guarantor_may_substitute).any():
        partial = guaranteed & (holdings.portfolio.numbers("guarantee_amount") < lgd)
        message = "Only a full guarantee counts, and guarantee_amount is below the LGD, which includes risk_mitigation."
        holdings.warn("guarantee_not_recognised", message, partial, severity="high")
        guaranteed &= ~partial
        guarantor = _guarantor_pd(holdings, guaranteed, rules, trace)
        lower = guaranteed & (guarantor < pd)
        holdings.warn("guarantor_substituted", "The PD is the guarantor's (Article 199(10)).", lower, severity="low")
        message = "The guarantor's PD is no lower than the counterparty's, which is kept."
        holdings.warn("guarantor_not_better", message, guaranteed & ~lower, severity="low")
        pd = np.where(lower, guarantor, pd)
    return pd


def _guarantor_pd(holdings: HoldingArrays, rows: Bools, rules: DefaultRules, trace: RuleTrace) -> Floats:
    """Return the PD of each guarantor, by its rating, as an unrated bank or insurer in the EEA, or 0 if exempt."""
    portfolio = holdings.portfolio
    step = np.fmin(rating_steps(portfolio, "guarantor_rating"), UNRATED).astype(np.int64)
    supervised = rows & (step == UNRATED) & portfolio.among("guarantor_class", "institution", "insurer")
    supervised &= ~is_outside(holdings.view, EEA, supervised, "guarantor_country")
    holdings.warn("compliance_assumed", "An unrated guarantor is taken to meet its solvency rules.", supervised)
    exempt = rows & portfolio.among("guarantor_class", *BODIES)
    exempt &= portfolio.flags("guarantor_treated_as_sovereign", True)
    message = "This guarantor is taken to be on the list of Article 180(2)."
    holdings.warn("listed_body_assumed", message, exempt & ~portfolio.given("guarantor_treated_as_sovereign"))
    pd = np.where(supervised, trace.use(rules.assumed_pd, supervised), np.array(rules.pd.value)[step])
    return np.where(exempt, 0, pd)


_CELLS_AT_A_TIME = 2**20


@dataclass(frozen=True, kw_only=True)
class Type1Names:
    """The single names with type 1 exposures: LGDs added, and PDs weighted by LGD (Articles 190 and 199(1))."""

    rows: Ints
    name_of_row: Ints
    names: Ints
    lgd: Floats
    pd: Floats


def type1_names(holdings: HoldingArrays, exposures: CounterpartyExposures) -> Type1Names:
    """Aggregate the type 1 exposures by single name."""
    rows = np.flatnonzero(exposures.type1_lgd > 0)
    names, name = np.unique(holdings.name[rows], return_inverse=True)
    own_lgd, own_pd = exposures.type1_lgd[rows], exposures.pd[rows]
    lgd = totals_by(name, own_lgd, names.size)
    # Measured from the name's lowest PD, so that a name with one PD keeps it to the last digit.
    lowest = np.ones(names.size)
    np.minimum.at(lowest, name, own_pd)
    pd = lowest + totals_by(name, own_lgd * (own_pd - lowest[name]), names.size) / np.where(lgd > 0, lgd, 1)
    return Type1Names(rows=rows, name_of_row=name, names=names, lgd=lgd, pd=pd)


def default_module(
    holdings: HoldingArrays,
    exposures: CounterpartyExposures,
    names: Type1Names,
    rules: DefaultRules,
    trace: RuleTrace,
    job: Job,
) -> tuple[ChargeNode, pl.DataFrame]:
    """Return the counterparty default module, and a table of its type 1 single names by falling LGD."""
    by_name = _type1_shares(names, rules, trace, job)
    by_row = np.zeros(len(holdings))
    per_unit = by_name / np.where(names.lgd > 0, names.lgd, 1)
    by_row[names.rows] = exposures.type1_lgd[names.rows] * per_unit[names.name_of_row]
    type2 = exposures.type2_charge
    parts = (
        ChargeNode("default_type1", total(by_name), bool(exposures.type1.any()), rows=by_row),
        ChargeNode("default_type2", total(type2[exposures.type2]), bool(exposures.type2.any()), rows=type2),
    )
    correlation = trace.use(rules.correlation, needs_correlation(parts))
    first_row = np.unique(names.name_of_row, return_index=True)[1]
    table = pl.DataFrame(
        {
            "name": holdings.names.gather(names.names),
            "group_name": holdings.portfolio.text("group_name").gather(names.rows[first_row]),
            "lgd": names.lgd,
            "pd": names.pd,
            "charge": by_name,
        }
    )
    module = correlate_charges("counterparty_default", parts, ((1, correlation), (correlation, 1)))
    return module, table.sort("lgd", "name", descending=[True, False])


def _type1_shares(names: Type1Names, rules: DefaultRules, trace: RuleTrace, job: Job) -> Floats:
    """Return each single name's Euler share of the type 1 charge."""
    if not names.lgd.size:
        return names.lgd
    shares = variance_shares(names.lgd, names.pd, trace.use(rules.variance_gamma), job)
    deviation, all_lgd = math.sqrt(total(shares)), total(names.lgd)
    for band in trace.use(rules.deviation_bands):
        if deviation <= band.share * all_lgd:
            return band.multiple * shares / (deviation or 1)
    return names.lgd


def variance_shares(lgd: Floats, pd: Floats, gamma: float, job: Job) -> Floats:
    """Return the variance of Article 201 by single name. The double sum over distinct PDs includes its diagonal."""
    pds, grade = np.unique(pd, return_inverse=True)
    spread = pds * (1 - pds)
    weighted = spread * totals_by(grade, lgd, pds.size)
    between = np.zeros(pds.size)
    height = max(_CELLS_AT_A_TIME // pds.size, 1)
    # A PD of 0 adds nothing, and would make the diagonal 0/0.
    for start in range(int(pds[0] == 0), pds.size, height):
        job.progress(start / pds.size)
        own = pds[start : start + height, np.newaxis]
        between[start : start + height] = (weighted / ((1 + gamma) * (own + pds) - own * pds)).sum(axis=1)
    within = (1 + 2 * gamma) * spread / (2 + 2 * gamma - pds)
    shares: Floats = lgd * ((spread * between)[grade] + within[grade] * lgd)
    return shares
