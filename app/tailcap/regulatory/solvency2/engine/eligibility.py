"""Withdraws each relief that a holding claims and its own columns rule out. A missing value rules out nothing."""

import re
from collections.abc import Collection

import numpy as np

from tailcap.credit.countries import EEA, EEA_OR_OECD, UNION
from tailcap.numerics.arrays import Bools, Ints
from tailcap.numerics.factorise import map_text
from tailcap.portfolio import inputs
from tailcap.portfolio.table import Portfolio
from tailcap.regulatory.columns import with_choice
from tailcap.regulatory.solvency2.rules.structure import UNRATED
from tailcap.tables.view import TableView

_NOT_IN_INSURANCE_GROUP = (
    *("sovereign", "central_bank", "regional_government", "development_bank", "international_organisation"),
    *("institution", "retail_mortgage", "retail_qrre", "retail_other"),
)
_ROUNDED_TERM = 0.05
"""The years by which a term that is rounded to one decimal may fall short of a date's."""
_WORST_INVESTMENT_GRADE_STEP = 3


def rule_out(view: TableView, claimed: Bools, contradicted: Bools, reason: str) -> Bools:
    """Return the rows that keep a relief, and warn of those that lose it for this reason."""
    view.warn("relief_ruled_out", f"{reason} That treatment is not applied.", claimed & contradicted, severity="high")
    return claimed & ~contradicted


def is_outside(view: TableView, countries: Collection[str], rows: Bools, column: str = "country") -> Bools:
    """Return the `rows` whose country is an ISO code that is not among `countries`."""
    if not rows.any() or not view.has(column):
        return view.nowhere()

    def outside(country: str) -> float:
        code = country.strip().upper()
        return float(re.fullmatch("[A-Z]{2}", code) is not None and code not in countries and code != UNION)

    abroad: Bools = map_text(view.text(column), outside) == 1
    return rows & abroad


def is_senior(view: TableView) -> Bools:
    """Return where a claim is senior, which is assumed if it has no seniority."""
    return view.among("seniority", "senior_secured", "senior") | ~view.given("seniority")


def check_covered_bonds(view: TableView) -> TableView:
    """Return the view with `bond` for the covered bonds that Article 52(4) of Directive 2009/65/EC cannot cover."""
    claimed = view.among("instrument", "covered_bond")
    if not claimed.any():
        return view
    reason = "A covered bond of Articles 180(1) and 187(1) has an issuer in the EEA, and this country is outside it."
    kept = rule_out(view, claimed, is_outside(view, EEA, claimed), reason)
    kept = rule_out(view, kept, ~is_senior(view), "A covered bond has priority, and this seniority is subordinated.")
    return with_choice(view, "instrument", "bond", claimed & ~kept)


def qualifying_infrastructure(portfolio: Portfolio, view: TableView, rows: Bools, step: Ints) -> Ints:
    """Return the code of `qualifying_infrastructure` where `rows` can pass Articles 164a and 164b, and else −1."""
    if not rows.any() or not portfolio.has("qualifying_infrastructure"):
        return np.full(view.size, -1, dtype=np.int8)
    kept = rows & portfolio.given("qualifying_infrastructure")
    is_debt = ~view.among("instrument", "equity", "fund", "derivative", "swap")
    project, unrated = portfolio.among("qualifying_infrastructure", "project"), step == UNRATED
    reason = "Qualifying infrastructure can meet its obligations (Articles 164a and 164b), and this is in default."
    kept = rule_out(view, kept, inputs.defaulted(portfolio), reason)
    reason = "The equity or unrated debt of an infrastructure project needs a country in the EEA or the OECD"
    abroad = is_outside(view, EEA_OR_OECD, kept & project & (unrated | ~is_debt))
    kept = rule_out(view, kept, abroad, f"{reason} (Article 164a(1)).")
    reason = "The unrated debt of an infrastructure project must be senior (Article 164a(1))."
    kept = rule_out(view, kept, project & is_debt & unrated & ~is_senior(view), reason)
    reason = "A rated infrastructure corporate must have step 3 or better (Article 164b(7))."
    kept = rule_out(view, kept, ~project & ~unrated & (step > _WORST_INVESTMENT_GRADE_STEP), reason)
    return np.where(kept, portfolio.codes("qualifying_infrastructure"), -1)


def intra_group(view: TableView) -> Bools:
    """Return the holdings that Article 184(2)(b) keeps out of concentration risk."""
    kept = view.flags("intra_group")
    if not kept.any():
        return kept
    reason = "intra_group needs a counterparty in the EEA (Article 184(2)(b))."
    kept = rule_out(view, kept, is_outside(view, EEA, kept), reason)
    reason = "intra_group needs an insurer, a holding company or an ancillary undertaking (Article 184(2)(b))."
    return rule_out(view, kept, view.among("exposure_class", *_NOT_IN_INSURANCE_GROUP), reason)


def guarantee_ends_early(portfolio: Portfolio, view: TableView, rows: Bools) -> Bools:
    """Return the `rows` whose guarantee ends before they do, and so does not cover all payments (Article 215(f))."""
    if rows.any():
        rows = rows & (portfolio.given("maturity") | portfolio.given("maturity_date"))
    if not rows.any() or not portfolio.has("guarantee_maturity"):
        return view.nowhere()
    timed = rows & portfolio.given("guarantee_maturity")
    term = inputs.remaining_term(portfolio, view.diagnostics, timed)
    return timed & (portfolio.numbers("guarantee_maturity") < term - _ROUNDED_TERM)
