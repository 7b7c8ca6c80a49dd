"""The issuers that have rules of their own: states, regions, public bodies, banks and insurers."""

import re
from dataclasses import dataclass
from functools import partial

import numpy as np
import polars as pl

from tailcap.credit.countries import EEA, UNION, is_own_currency
from tailcap.numerics.arrays import Bools, Floats
from tailcap.numerics.factorise import map_text
from tailcap.portfolio import inputs
from tailcap.regulatory.solvency2.engine.cic import FOREIGN_CURRENCY_GOVERNMENT
from tailcap.regulatory.solvency2.engine.eligibility import guarantee_ends_early, is_outside, rule_out
from tailcap.regulatory.solvency2.engine.holdings import DERIVATIVES, SECURITISATIONS, UNSECURITISED_DEBT, HoldingArrays
from tailcap.regulatory.solvency2.rules.structure import UNRATED

_STATES = ("sovereign", "central_bank")
BODIES = ("development_bank", "international_organisation")
_MAY_BE_TYPE1 = ("cash", "reinsurance", "cedant_deposit", "called_commitment", "repo", "default_fund", *DERIVATIVES)
_LISTED_GUARANTOR = "guarantor_treated_as_sovereign"
_HIGHEST_RATIO = 10


@dataclass(frozen=True, kw_only=True)
class Issuers:
    """Masks of the holdings whose issuers have rules of their own."""

    exempt: Bools
    """The issuer is on the list of Article 180(2), or a body on that list guarantees the whole holding."""
    guarantee: Floats
    """The amount that such a body guarantees."""
    guaranteed_securitisation: Bools
    """An STS securitisation that the EIB or the EIF guarantees in full."""
    guarantor_may_substitute: Bools
    """A fully guaranteed exposure that may take its guarantor's PD."""
    other_sovereign: Bools
    """A rated state outside the EEA, in its own currency."""
    regional: Bools
    """A region of the EEA that is not listed, or debt that one guarantees in full."""
    below_mcr: Bools
    has_ratio: Bools
    """An unrated insurer whose solvency `ratio` is known."""
    ratio: Floats
    assumed_solvent: Bools
    """An unrated bank that complies, or an unrated insurer with no ratio that is supervised."""


def read_issuers(holdings: HoldingArrays, substitute_guarantors: bool) -> Issuers:
    """Classify each holding's issuer, and warn of what was assumed about it."""
    portfolio, in_class = holdings.portfolio, partial(holdings.view.among, "exposure_class")
    unrated = holdings.step == UNRATED
    state, region = in_class(*_STATES), in_class("regional_government")
    eea, own_currency, union = _classify_countries(holdings, "country", state | region)
    own_currency = own_currency & ~holdings.cic.in_category(FOREIGN_CURRENCY_GOVERNMENT)
    body = in_class(*BODIES)
    unflagged = ~portfolio.given("listed_body") & ~portfolio.given("treated_as_sovereign")
    listed = np.where(portfolio.given("listed_body"), *map(portfolio.flags, ("listed_body", "treated_as_sovereign")))
    listed_region = region & listed
    holdings.warn("listed_body_assumed", "This body is taken to be on the list of Article 180(2).", body & unflagged)
    holdings.warn(
        "unlisted_region_assumed", "This region is taken to be off the exempt list.", region & eea & unflagged
    )
    exempt = ((state | listed_region) & eea & own_currency) | (state & union)
    exempt |= body & (listed | unflagged)
    (public, by_region), guarantee = _find_public_guarantees(holdings), holdings.zeros
    if public.any():
        guarantee = np.where(public, np.fmin(portfolio.numbers("guarantee_amount"), np.maximum(holdings.value, 0)), 0)
    # A securitisation's guarantee has a table of its own, and only a mortgage's may be partial.
    in_full, securitised = (guarantee > 0) & (guarantee >= holdings.value), holdings.of_type(*SECURITISATIONS)
    exempt |= in_full & ~securitised
    if by_region.any():
        by_region &= ~exempt & (portfolio.numbers("guarantee_amount") >= holdings.value)
        message = "The guarantor is a region that is taken to be off the exempt list, so Article 180(3b) applies."
        holdings.warn("unlisted_region_assumed", message, by_region & ~portfolio.given(_LISTED_GUARANTOR))
    guaranteed_sts = in_full & holdings.of_type("securitisation") & portfolio.flags("sts")
    substituted = _find_full_guarantees(holdings, ~exempt) if substitute_guarantors else holdings.view.nowhere()
    ignored = (portfolio.numbers("guarantee_amount") > 0) & ~(exempt | guaranteed_sts | substituted | by_region)
    ignored &= ~((guarantee > 0) & in_class("retail_mortgage"))
    message = (
        "Only a full guarantee counts: that of an EEA region; that of an exempt body, with public_guarantee; or on a "
        "type 1 exposure any other, with substitute_guarantors."
    )
    holdings.warn("guarantee_not_recognised", message, ignored, severity="high")

    below_mcr = portfolio.flags("below_mcr")
    has_ratio, assumed_solvent = _find_supervised(holdings, unrated & ~below_mcr)
    unclassed = unrated & ~holdings.view.given("exposure_class") & holdings.assets("cash", "term_deposit") & ~exempt
    message = "exposure_class is missing, so this unrated deposit counts as a company's. For a bank, give institution."
    holdings.warn("bank_not_assumed", message, unclassed)
    return Issuers(
        exempt=exempt,
        guarantee=guarantee,
        guaranteed_securitisation=guaranteed_sts,
        guarantor_may_substitute=substituted,
        other_sovereign=state & ~eea & own_currency & ~unrated & ~exempt,
        regional=(region & eea & ~listed_region & ~exempt) | by_region,
        below_mcr=below_mcr,
        has_ratio=has_ratio,
        ratio=portfolio.numbers("solvency_ratio"),
        assumed_solvent=assumed_solvent,
    )


def _classify_countries(holdings: HoldingArrays, column: str, public: Bools) -> tuple[Bools, Bools, Bools]:
    """Return where the country in `column` is in the EEA, has the holding's currency as its own, and is the Union."""
    if not public.any():
        return public, public, public
    portfolio = holdings.portfolio
    country = portfolio.text(column).str.strip_chars().str.to_uppercase()
    message = f"A government with no {column} gets no exemption, and counts as any other issuer."
    holdings.warn("country_missing", message, public & ~portfolio.given(column), severity="high")
    malformed = public & (map_text(country, lambda code: float(re.fullmatch("[A-Z]{2}", code) is None)) == 1)
    message = "A government's country must be a two-letter ISO code."
    holdings.view.diagnostics.error("invalid_value", message, malformed, column=column, values=portfolio.text(column))
    if not portfolio.has("currency"):
        holdings.warn("currency_derived", "currency is missing, and is taken to be the portfolio's.", public)
    pairs = country + pl.Series(holdings.currencies).gather(holdings.currency)
    return (
        map_text(country, lambda code: float(code in EEA)) == 1,
        map_text(pairs, lambda pair: float(is_own_currency(pair[:-3], pair[-3:], portfolio.terms.as_of))) == 1,
        map_text(country, lambda code: float(code == UNION)) == 1,
    )


def _find_supervised(holdings: HoldingArrays, unrated: Bools) -> tuple[Bools, Bools]:
    """Return which of these unrated holdings count by their solvency ratio, and which as a compliant firm's."""
    portfolio, view = holdings.portfolio, holdings.view
    has_ratio = unrated & portfolio.given("solvency_ratio")
    supervised = unrated & view.among("exposure_class", "institution", "insurer")
    if not (has_ratio | supervised).any():
        return has_ratio, supervised
    ratio, in_default = portfolio.numbers("solvency_ratio"), inputs.defaulted(portfolio)
    abroad = is_outside(view, EEA, has_ratio | supervised)
    insurer = view.among("exposure_class", "insurer") | ~view.given("exposure_class")
    insurer |= holdings.of_type("reinsurance", "cedant_deposit")
    reason = "solvency_ratio is that of an insurer (Article 180(4)), and this has another exposure_class."
    has_ratio = rule_out(view, has_ratio, ~insurer, reason)
    reason = "A solvency_ratio above 1 counts only for an insurer in the EEA (Articles 180(4), (7) and 199(3), (6))."
    has_ratio = rule_out(view, has_ratio, abroad & (ratio > 1), reason)
    message = "solvency_ratio is above 10, and may be in percent. Give 1.5 for 150%."
    holdings.warn("implausible_solvency_ratio", message, has_ratio & (ratio > _HIGHEST_RATIO), severity="high")
    supervised &= ~has_ratio & portfolio.flags("meets_solvency_rules", True)
    reason = "A bank or insurer in default does not meet its solvency rules."
    has_ratio = rule_out(view, has_ratio, in_default & (ratio >= 1), reason)
    supervised = rule_out(view, supervised, in_default, reason)
    assumed = ~portfolio.given("meets_solvency_rules")
    reason = (
        "An unrated bank counts as solvent under the Union's rules (Article 180(8)), and this country is outside the "
        "EEA, so it counts as any other unrated issuer. If it meets them, set meets_solvency_rules."
    )
    supervised = rule_out(view, supervised, abroad & assumed & view.among("exposure_class", "institution"), reason)
    message = "An unrated bank or insurer is taken to meet its solvency rules."
    holdings.warn("compliance_assumed", message, supervised & assumed)
    return has_ratio, supervised


def _find_public_guarantees(holdings: HoldingArrays) -> tuple[Bools, Bools]:
    """Return where an exempt body gives a guarantee, and where an unlisted region of the EEA guarantees debt.

    The guarantor's columns must not contradict either.
    """
    portfolio, view = holdings.portfolio, holdings.view
    flagged, by_class = portfolio.flags("public_guarantee"), partial(portfolio.among, "guarantor_class")
    if not flagged.any() and not portfolio.has("guarantee_amount"):
        return flagged, flagged
    by_state = by_class(*_STATES) & portfolio.given("guarantee_amount")
    if (by_region := by_class("regional_government") & portfolio.given("guarantee_amount")).any():
        listed = np.where(portfolio.given(_LISTED_GUARANTOR), portfolio.flags(_LISTED_GUARANTOR), flagged)
        by_state, by_region = by_state | (by_region & listed & ~flagged), by_region & ~listed
        by_region &= holdings.of_type(*UNSECURITISED_DEBT) & ~view.among("exposure_class", "retail_mortgage")
    by_government = by_class(*_STATES, "regional_government")
    if (governmental := flagged & by_government).any():
        governmental &= portfolio.given("guarantor_country")
    if flagged.any():  # a guarantor with a country and no class is taken for that country's government
        governmental |= is_outside(view, (), flagged & ~portfolio.given("guarantor_class"), "guarantor_country")
    eea, own_currency, union = _classify_countries(holdings, "guarantor_country", by_state | governmental | by_region)
    exempt = (eea & own_currency) | union
    public, by_region = flagged | (by_state & exempt), by_region & eea
    if not (public | by_region).any():
        return public, by_region
    reason = (
        "A government's guarantee exempts only in the EEA and in the guarantor's own currency (Article 180(2)). For a "
        "development bank or an international organisation, give guarantor_class."
    )
    public = rule_out(view, public, governmental & ~exempt, reason)
    private = by_class("corporate", "institution", "insurer", "public_sector")
    if (unlisted := public & by_class("regional_government", *BODIES)).any():
        unlisted &= ~portfolio.flags(_LISTED_GUARANTOR, True)
    reason = (
        "public_guarantee needs a guarantor on the lists of Article 180(2), and the guarantor's columns show another."
    )
    public = rule_out(view, public, private | unlisted, reason)
    reason = "Only the EIB's or the EIF's guarantee exempts a securitisation (Article 180(10)), and not a government's."
    public = rule_out(view, public, by_government & holdings.of_type(*SECURITISATIONS), reason)
    valid = _meet_guarantee_terms(holdings, public | by_region)
    return public & valid, by_region & valid


def _meet_guarantee_terms(holdings: HoldingArrays, rows: Bools) -> Bools:
    """Return those of `rows` whose protection is a guarantee, in the holding's currency and for its whole term."""
    portfolio, view = holdings.portfolio, holdings.view
    if portfolio.has("guarantee_currency"):
        currency = portfolio.text("guarantee_currency").str.strip_chars().str.to_uppercase()
        differs = (currency != pl.Series(holdings.currencies).gather(holdings.currency)).fill_null(False).to_numpy()
        reason = "A guarantee in another currency than the holding's does not cover it in full (Article 215)."
        rows = rule_out(view, rows, differs, reason)
    is_derivative = portfolio.given("guarantee_type") & ~portfolio.among("guarantee_type", "guarantee")
    reason = "Article 180 needs a guarantee, and this guarantee_type is a credit derivative."
    return _for_whole_term(holdings, rule_out(view, rows, is_derivative, reason))


def _find_full_guarantees(holdings: HoldingArrays, rows: Bools) -> Bools:
    """Return the type 1 exposures among `rows` that a guarantee secures in full (Article 199(10))."""
    owed = holdings.of_type(*_MAY_BE_TYPE1) | (holdings.commitments > 0)
    amount = holdings.portfolio.numbers("guarantee_amount")
    full = rows & owed & (amount > 0) & (amount >= np.maximum(holdings.value, 0) + holdings.commitments)
    full = _for_whole_term(holdings, full)
    if not full.any():
        message = "substitute_guarantors has no effect: no type 1 exposure has a private guarantee for its whole value."
        holdings.warn("no_guarantor_substituted", message)
    return full


def _for_whole_term(holdings: HoldingArrays, guaranteed: Bools) -> Bools:
    early = guarantee_ends_early(holdings.portfolio, holdings.view, guaranteed)
    return rule_out(holdings.view, guaranteed, early, "guarantee_maturity is before the maturity (Article 215).")
