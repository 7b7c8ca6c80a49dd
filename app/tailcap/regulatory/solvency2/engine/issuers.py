"""The issuers that have rules of their own: states, regions, public bodies, banks and insurers."""

import re
from dataclasses import dataclass
from functools import partial

import numpy as np
import polars as pl

from tailcap.credit.countries import EEA, UNION, is_own_currency
from tailcap.numerics.arrays import Bools, Floats
from tailcap.numerics.factorise import map_text
from tailcap.regulatory.solvency2.engine.cic import FOREIGN_CURRENCY_GOVERNMENT
from tailcap.regulatory.solvency2.engine.holdings import SECURITISATIONS, HoldingArrays
from tailcap.regulatory.solvency2.rules.structure import UNRATED

_STATES = ("sovereign", "central_bank")


@dataclass(frozen=True, kw_only=True)
class Issuers:
    """Masks of the holdings whose issuers have rules of their own."""

    exempt: Bools
    """The issuer is on the list of Article 180(2), or a body on that list guarantees the whole holding."""
    guarantee: Floats
    """The amount that such a body guarantees."""
    other_sovereign: Bools
    """A rated state outside the EEA, in its own currency."""
    regional: Bools
    """A region of the EEA that is not listed."""
    below_mcr: Bools
    has_ratio: Bools
    """An unrated insurer whose solvency `ratio` is known."""
    ratio: Floats
    assumed_solvent: Bools
    """An unrated bank that complies, or an unrated insurer with no ratio that is supervised."""


def read_issuers(holdings: HoldingArrays) -> Issuers:
    """Classify each holding's issuer, and warn of what was assumed about it."""
    portfolio, in_class = holdings.portfolio, partial(holdings.view.among, "exposure_class")
    unrated = holdings.step == UNRATED
    state, region = in_class(*_STATES), in_class("regional_government")
    eea, own_currency, union = _classify_countries(holdings, "country", state | region)
    own_currency = own_currency & ~holdings.cic.in_category(FOREIGN_CURRENCY_GOVERNMENT)
    body = in_class("development_bank", "international_organisation")
    unflagged = ~portfolio.given("listed_body") & ~portfolio.given("treated_as_sovereign")
    listed = np.where(portfolio.given("listed_body"), *map(portfolio.flags, ("listed_body", "treated_as_sovereign")))
    listed_region = region & listed
    holdings.warn("listed_body_assumed", "This body is taken to be on the list of Article 180(2).", body & unflagged)
    holdings.warn(
        "unlisted_region_assumed", "This region is taken to be off the exempt list.", region & eea & unflagged
    )
    exempt = ((state | listed_region) & eea & own_currency) | (state & union)
    exempt |= body & (listed | unflagged)
    guarantee = _public_guarantee(holdings)
    # A securitisation's guarantee has a table of its own, and only a mortgage's may be partial.
    guaranteed = (guarantee > 0) & (guarantee >= holdings.value) & ~holdings.of_type(*SECURITISATIONS)
    ignored = (portfolio.numbers("guarantee_amount") > 0) & ~guaranteed & ~exempt
    ignored &= ~((guarantee > 0) & in_class("retail_mortgage"))
    message = "Only a full guarantee by an exempt public body counts. If the guarantor is one, set public_guarantee."
    holdings.warn("guarantee_not_recognised", message, ignored)
    exempt |= guaranteed

    below_mcr = portfolio.flags("below_mcr")
    has_ratio = unrated & ~below_mcr & portfolio.given("solvency_ratio")
    supervised = unrated & ~below_mcr & ~has_ratio & in_class("institution", "insurer")
    message = "An unrated bank or insurer is taken to meet its solvency rules."
    holdings.warn("compliance_assumed", message, supervised & ~portfolio.given("meets_solvency_rules"))
    unclassed = unrated & ~holdings.view.given("exposure_class") & holdings.assets("cash", "term_deposit") & ~exempt
    message = "exposure_class is missing, so this unrated deposit counts as a company's. For a bank, give institution."
    holdings.warn("bank_not_assumed", message, unclassed)
    return Issuers(
        exempt=exempt,
        guarantee=guarantee,
        other_sovereign=state & ~eea & own_currency & ~unrated & ~exempt,
        regional=region & eea & ~listed_region & ~exempt,
        below_mcr=below_mcr,
        has_ratio=has_ratio,
        ratio=portfolio.numbers("solvency_ratio"),
        assumed_solvent=supervised & portfolio.flags("meets_solvency_rules", True),
    )


def _classify_countries(holdings: HoldingArrays, column: str, public: Bools) -> tuple[Bools, Bools, Bools]:
    """Return where the country in `column` is in the EEA, has the holding's currency as its own, and is the Union."""
    if not public.any():
        return public, public, public
    portfolio = holdings.portfolio
    country = portfolio.text(column).str.strip_chars().str.to_uppercase()
    message = f"A government with no {column} gets no exemption, and counts as any other issuer."
    holdings.warn("country_missing", message, public & ~portfolio.given(column))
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


def _public_guarantee(holdings: HoldingArrays) -> Floats:
    """Return the amount that an exempt body guarantees, which is all of it unless `guarantee_amount` is less."""
    portfolio = holdings.portfolio
    by_state = portfolio.among("guarantor_class", *_STATES) & portfolio.given("guarantee_amount")
    eea, own_currency, union = _classify_countries(holdings, "guarantor_country", by_state)
    public = portfolio.flags("public_guarantee") | (by_state & ((eea & own_currency) | union))
    if not public.any():
        return holdings.zeros
    return np.where(public, np.fmin(portfolio.numbers("guarantee_amount"), np.maximum(holdings.value, 0)), 0)
