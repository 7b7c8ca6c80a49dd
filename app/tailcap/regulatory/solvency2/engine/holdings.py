"""Derives each holding's instrument, value, credit quality step, single name, currency and bond terms."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl
from numpy.typing import NDArray

from tailcap.core.errors import Severity
from tailcap.credit.ratings import (
    LETTER_GRADES,
    WORST_STEP,
    agency_notch,
    letter_grade,
    second_best,
    short_term_spelling,
)
from tailcap.numerics.arrays import MISSING, Bools, Floats, Ints
from tailcap.numerics.factorise import map_text, representative_rows
from tailcap.portfolio import inputs
from tailcap.portfolio.columns.solvency2 import AM_BEST_RATINGS, UNDERLYINGS
from tailcap.portfolio.table import Portfolio
from tailcap.regulatory.columns import with_choice
from tailcap.regulatory.solvency2.engine import cic
from tailcap.regulatory.solvency2.engine.eligibility import check_covered_bonds, is_senior
from tailcap.regulatory.solvency2.rules.structure import UNRATED, DefaultRules, SpreadRules
from tailcap.regulatory.trace import RuleTrace
from tailcap.tables.view import TableView

SECURITISATIONS = ("securitisation", "resecuritisation")
UNSECURITISED_DEBT = ("bond", "loan", "covered_bond", "term_deposit")
DEBT = (*UNSECURITISED_DEBT, *SECURITISATIONS)
DERIVATIVES = ("swap", "derivative", "credit_derivative")
COMMITMENTS = ("commitment", "letter_of_credit")

ShortCodes = NDArray[np.int16]


@dataclass(frozen=True, kw_only=True)
class HoldingArrays:
    """Each holding's instrument, value, credit quality step, single name and currency."""

    portfolio: Portfolio
    cic: cic.CicCodes
    view: TableView
    """The portfolio with `instrument`, `exposure_class` and `underlying` derived where they are missing."""
    currency: ShortCodes
    """Each holding's position in `currencies`."""
    currencies: tuple[str, ...]
    """The denominations that occur, starting with the portfolio's own."""
    value: Floats
    """The value of each holding, which is negative for a liability."""
    commitments: Floats
    """The commitments that the undertaking has given, less their value."""
    at_risk: Bools
    """Whether the undertaking's own funds bear the risk."""
    held: Bools
    """Whether the undertaking bears the risk and the holding is not a liability."""
    step: Ints
    name: Ints
    names: pl.Series
    """The single names, in no particular order."""

    def __len__(self) -> int:
        return self.value.size

    @cached_property
    def zeros(self) -> Floats:
        """A read-only array of zeros that all unused figures share, since allocation dominates the run time."""
        zeros = np.zeros(len(self))
        zeros.flags.writeable = False
        return zeros

    @cached_property
    def blanks(self) -> Floats:
        """A read-only array of NaN that all unused figures share."""
        return np.broadcast_to(np.nan, len(self))

    def warn(self, code: str, message: str, where: Bools | None = None, *, severity: Severity = "medium") -> None:
        """Log a warning about the request, or about the holdings in `where`."""
        self.view.diagnostics.warn(code, message, where, severity=severity)

    def require(self, column: str, missing: Bools, remedy: str) -> None:
        """Log an error about the holdings that need a value in `column` and have none."""
        inputs.require(self.portfolio, self.view.diagnostics, column, missing, remedy)

    def of_type(self, *instruments: str) -> Bools:
        """Return where a holding is one of these instruments."""
        return self.view.among("instrument", *instruments)

    def assets(self, *instruments: str) -> Bools:
        """Return the assets of these instruments whose risk the undertaking bears."""
        return self.held & self.of_type(*instruments)

    def derivatives_on(self, *underlyings: str) -> Bools:
        """Return the derivatives with a known position in one of these underlyings."""
        known = self.at_risk & self.portfolio.given("market_exposure")
        return known & self.view.among("underlying", *underlyings) if known.any() else known


def read_holdings(
    portfolio: Portfolio, routing: Mapping[str, str], rules: SpreadRules, trace: RuleTrace
) -> HoldingArrays:
    """Validate the portfolio, and derive each holding's instrument, value, step, single name and currency."""
    codes = cic.CicCodes(portfolio)
    view, value, commitments = derive_values(portfolio, derive_instruments(portfolio, codes, routing, trace))
    view = check_covered_bonds(_fill_from_cic(view, "exposure_class", codes, cic.EXPOSURE_CLASS))
    trace.diagnostics.raise_errors()
    at_risk = _find_risk_bearing(portfolio, trace)
    sts = portfolio.flags("sts") & view.among("instrument", "securitisation")
    name, names = _single_names(portfolio)
    view = _with_underlyings(view, codes, at_risk)
    currency, currencies = _read_currencies(view, portfolio.terms.currency)
    return HoldingArrays(
        portfolio=portfolio,
        cic=codes,
        view=view,
        currency=currency,
        currencies=currencies,
        value=value,
        commitments=commitments if at_risk.all() else commitments * at_risk,
        at_risk=at_risk,
        held=at_risk & _find_assets(view, value, trace),
        step=_holding_steps(portfolio, view.among("instrument", *SECURITISATIONS), sts, rules, trace),
        name=name,
        names=names,
    )


def derive_instruments(
    portfolio: Portfolio, codes: cic.CicCodes, routing: Mapping[str, str], trace: RuleTrace
) -> TableView:
    """Return a view in which a missing `instrument` comes from the CIC, else the exposure class, or is a bond."""
    view = portfolio.with_diagnostics(trace.diagnostics)
    view = _fill_from_cic(view, "instrument", codes, {**cic.INSTRUMENT.value, **routing})
    if codes.given.any():
        routed, malformed = codes.given & ~portfolio.given("instrument"), codes.malformed()
        trace.use(cic.INSTRUMENT, routed)
        view.error("invalid_value", "This is not a valid CIC. A CIC looks like DE21.", malformed, "cic")
        remedy = "Give its instrument, in the column of that name or in cic_routing. Other assets are equity."
        unrouted = routed & ~malformed & ~view.given("instrument")
        view.error("no_module", "A holding with this CIC fits no module.", unrouted, "cic", remedy)
    retail = portfolio.among("exposure_class", "retail_mortgage", "retail_qrre", "retail_other")
    for choice, where in (("equity", portfolio.among("exposure_class", "equity")), ("loan", retail), ("bond", True)):
        view = with_choice(view, "instrument", choice, ~view.given("instrument") & where)
    return view


def _fill_from_cic(view: TableView, column: str, codes: cic.CicCodes, by_cic: Mapping[str, str | None]) -> TableView:
    if not codes.given.any():
        return view
    derived = codes.positions(by_cic, view.spec[column].choices).astype(np.int8)
    return view.overlay(**{column: np.where(view.given(column), view.codes(column), derived)})


def derive_values(portfolio: Portfolio, view: TableView) -> tuple[TableView, Floats, Floats]:
    """Return the view, each holding's value and its commitment. A facility becomes a loan of what is drawn."""
    commitment = view.among("instrument", *COMMITMENTS)
    drawn = commitment & (portfolio.numbers("drawn") > 0)
    pure = commitment & ~drawn
    # Where `ead` applies as the value, it has the undrawn part in it already.
    apart = portfolio.given("market_value") | ~portfolio.given("ead")
    unused = portfolio.given("undrawn") & apart
    undrawn_only = unused & ~portfolio.given("drawn") & ~portfolio.given("market_value")
    # A derivative's nominal says nothing about its value.
    derivative = view.among("instrument", *DERIVATIVES)
    unvalued = derivative & ~portfolio.given("market_value") & ~portfolio.given("ead")
    inputs.require(view, view.diagnostics, "market_value", unvalued, "Give the derivative's value, even if it is 0.")
    value = inputs.market_value(portfolio, view.diagnostics, ~(pure | undrawn_only | unvalued))
    commitments = np.broadcast_to(0.0, len(portfolio))
    if (commitment | unused).any():
        rest = np.where(drawn & apart, np.fmax(portfolio.numbers("nominal") - portfolio.numbers("drawn"), 0), 0)
        commitments = np.where(unused, portfolio.numbers("undrawn"), rest)
        commitments = np.where(pure, _commitment_lgd(view, pure), commitments)
        cancellable = (commitments > 0) & portfolio.among("facility", "cancellable")
        view.warn(
            "cancellable", "A commitment that can be cancelled at will has no charge.", cancellable, severity="low"
        )
        commitments[cancellable] = 0
        message = "An undrawn amount is a commitment given, and so a type 1 exposure."
        view.warn("undrawn_is_commitment", message, ~pure & (commitments > 0), severity="low")
        value = np.where(pure | undrawn_only, 0, value)
        view = with_choice(view, "instrument", "loan", drawn)
    liability = view.among("instrument", "liability")
    return view, np.where(liability, -np.abs(value), value) if liability.any() else value, commitments


def _commitment_lgd(view: TableView, commitment: Bools) -> Floats:
    """Return the nominal less the value at which the commitment is already on the balance sheet (Article 192(5))."""
    nominal = view.numbers("undrawn")
    for column in ("nominal", "ead"):
        nominal = np.where(np.isnan(nominal), view.numbers(column), nominal)
    inputs.require(view, view.diagnostics, "nominal", commitment & np.isnan(nominal), "Give nominal or undrawn.")
    lgd: Floats = np.maximum(nominal - np.abs(view.numbers("market_value", 0)), 0)
    message = "A commitment's market_value is as large as its nominal, which leaves nothing to lose."
    view.warn("commitment_fully_valued", message, commitment & (lgd == 0) & (nominal > 0), severity="high")
    return lgd


def risk_adjusted_collateral(portfolio: Portfolio, rows: Bools, rules: DefaultRules, trace: RuleTrace) -> Floats:
    """Return the risk-adjusted collateral of `rows` (Article 197). A market value is adjusted by Article 112."""
    value = portfolio.numbers("collateral_value", 0)
    assumed = rows & (value > 0) & ~portfolio.given("collateral_basis")
    message = "collateral_value is taken to be risk-adjusted already (Article 197)."
    trace.diagnostics.warn("collateral_as_given", message, assumed)
    basis = portfolio.codes("collateral_basis", "risk_adjusted")
    adjusted: Floats = value * np.array([1, *trace.use(rules.simplified_collateral, rows & (basis > 0))])[basis]
    return adjusted


def _find_risk_bearing(portfolio: Portfolio, trace: RuleTrace) -> Bools:
    linked, deducted = portfolio.flags("unit_linked"), portfolio.flags("deducted_participation")
    trace.assign("unit_linked", "Article 184(2)", linked)
    trace.assign("deducted_participation", "Articles 68 and 184(2)", deducted)
    trace.diagnostics.warn(
        "unit_linked", "Policyholders bear this holding's risk, so it has no charge.", linked, severity="low"
    )
    trace.diagnostics.warn(
        "deducted", "This holding is deducted from own funds, so it has no charge.", deducted, severity="low"
    )
    return ~(linked | deducted)


def _find_assets(view: TableView, value: Floats, trace: RuleTrace) -> Bools:
    liability = view.among("instrument", "liability")
    short = (value < 0) & ~view.among("instrument", *DERIVATIVES, "reinsurance", "liability")
    message = "A negative value is a liability: it counts in interest and currency risk only."
    trace.diagnostics.warn("negative_value", message, short)
    trace.assign("liability", None, liability | short)
    owned: Bools = ~(liability | short)
    return owned


def _with_underlyings(view: TableView, codes: cic.CicCodes, at_risk: Bools) -> TableView:
    derivative = view.among("instrument", "swap", "derivative")
    if not derivative.any():
        return view.overlay(underlying=np.full(view.size, MISSING, dtype=np.int8))
    found = _fill_from_cic(view, "underlying", codes, cic.UNDERLYING).codes("underlying")
    view = view.overlay(underlying=np.where(derivative, found, np.int8(MISSING)))
    view = with_choice(view, "underlying", "interest", view.among("instrument", "swap") & ~view.given("underlying"))
    exposed = derivative & at_risk & view.given("market_exposure")
    message = "A derivative with no market_exposure has counterparty risk only: its market risk is not in the charge."
    view.warn("derivative_without_exposure", message, derivative & at_risk & ~exposed, severity="high")
    view.warn("linear_derivative", "A derivative moves in line with its market_exposure, with no convexity.", exposed)
    offsets = exposed & view.among("underlying", "interest", "currency") & (view.numbers("market_exposure") < 0)
    message = "A short position in rates or a currency counts in full, though it is not marked as a qualifying_hedge."
    view.warn("hedge_assumed", message, offsets & ~view.flags("qualifying_hedge"))
    unknown = exposed & ~view.given("underlying") & (view.numbers("market_exposure") != 0)
    remedy = f"Give underlying: one of {', '.join(UNDERLYINGS)}."
    view.error("no_module", "This derivative's position fits no module.", unknown, "underlying", remedy)
    return view


def _read_currencies(view: TableView, local: str) -> tuple[ShortCodes, tuple[str, ...]]:
    """Return each row's position among the currencies, and the currencies with the `local` one first."""
    if not view.has("currency"):
        return np.zeros(view.size, dtype=np.int16), (local,)
    texts = view.text("currency", local)
    found = {text.strip().upper() for text in texts.unique()}
    positions = {code: at for at, code in enumerate([local, *sorted(filter(_is_currency, found - {local}))])}
    codes = map_text(texts, lambda text: positions.get(text.strip().upper()))
    message = "This is not a currency code. Give three letters, such as EUR."
    view.error("invalid_value", message, np.isnan(codes), "currency")
    message = "currency is missing, and is taken to be the portfolio's."
    view.warn("currency_derived", message, ~view.given("currency"))
    return np.nan_to_num(codes).astype(np.int16), tuple(positions)


def _is_currency(code: str) -> bool:
    return re.fullmatch(r"[A-Z]{3}", code) is not None


def _single_names(portfolio: Portfolio) -> tuple[Ints, pl.Series]:
    """Return each row's position among the single names, and the names. If all differ, they keep the rows' order."""
    ids, rows = portfolio.group_ids().alias("name"), np.arange(len(portfolio))
    if not portfolio.has("group_id", "obligor_id"):
        return rows, ids
    chosen = representative_rows(ids)
    stands_for_name = chosen == rows
    return (np.cumsum(stands_for_name) - 1)[chosen], ids.filter(stands_for_name)


_BETTER_THAN_UNRATED = 3
_SHORT_TERM = {"A-1+": 1, "A-1": 2, "A-2": 3, "A-3": 3, "P-1": 1, "P-2": 2, "P-3": 3, "NP": 4}
_SHORT_TERM |= {"F1+": 1, "F1": 2, "F2": 3, "F3": 3}
_AM_BEST = np.array([min(1 + position // 2, WORST_STEP) for position in range(len(AM_BEST_RATINGS))], dtype=np.float64)


def _holding_steps(portfolio: Portfolio, securitised: Bools, sts: Bools, rules: SpreadRules, trace: RuleTrace) -> Ints:
    """Return the given step, else the second best of the issue's ratings, else the issuer's, else UNRATED.

    The mapping is that of Implementing Regulation 2016/1800, and the choice that of Articles 4 to 6.
    """
    given = _whole_steps(portfolio, "credit_quality_step", trace)
    ratings = _issue_steps(portfolio)
    steps = second_best(ratings) if ratings else np.full(len(portfolio), np.nan)
    if securitised.any():
        count = sum((~np.isnan(each) for each in ratings), np.zeros(len(portfolio)))
        needed = np.where(sts, rules.sts_ratings.value, rules.securitisation_ratings.value)
        too_few = securitised & (count > 0) & (count < needed) & np.isnan(given)
        message = "A securitisation with one rating counts as unrated (Article 6)."
        trace.diagnostics.warn("single_rating", message, too_few)
        steps = np.where(too_few, np.nan, steps)
    if portfolio.has("issuer_rating"):
        issuer = rating_steps(portfolio, "issuer_rating")
        # Article 5(2): an issuer's rating may lower the charge only of a claim that is not junior.
        applies = ~securitised & (is_senior(portfolio) | (issuer > _BETTER_THAN_UNRATED))
        applies &= np.isnan(steps) & np.isnan(given) & ~np.isnan(issuer)
        trace.diagnostics.warn(
            "issuer_rating_used", "The issue has no rating, so the issuer's is used.", applies, severity="low"
        )
        steps = np.where(applies, issuer, steps)
    if portfolio.own_grades:
        message = "A lender's own grades count as unrated."
        trace.diagnostics.warn("own_grades_unrated", message, portfolio.given("rating"))
    return _or_unrated(given, steps)


def underlying_steps(portfolio: Portfolio, trace: RuleTrace) -> Ints:
    """Return the step of each credit derivative's reference entity."""
    given = _whole_steps(portfolio, "underlying_step", trace)
    return _or_unrated(given, rating_steps(portfolio, "underlying_rating"))


def _or_unrated(given: Floats, derived: Floats) -> Ints:
    return np.fmin(np.where(np.isnan(given), derived, given), UNRATED).astype(np.int64)


def _whole_steps(portfolio: Portfolio, column: str, trace: RuleTrace) -> Floats:
    steps = portfolio.numbers(column)
    if portfolio.has(column):
        message = "A step is a whole number."
        trace.diagnostics.error("invalid_value", message, steps > np.floor(steps), column=column, values=steps)
    return steps


def _issue_steps(portfolio: Portfolio) -> list[Floats]:
    columns = ("rating_2", "rating_3") if portfolio.own_grades else ("rating", "rating_2", "rating_3")
    steps = [rating_steps(portfolio, column) for column in columns if portfolio.has(column)]
    if portfolio.has("short_term_rating"):
        steps.append(rating_steps(portfolio, "short_term_rating"))
        # On that scale B and C are the grades below A-3, and not long-term ones.
        steps[-1] = np.minimum(steps[-1], _SHORT_TERM["NP"])
    if portfolio.has("am_best_rating"):
        positions = portfolio.codes("am_best_rating")
        steps.append(np.where(positions < 0, np.nan, _AM_BEST[positions]))
    return steps


def rating_steps(portfolio: Portfolio, column: str) -> Floats:
    """Return the step of each rating in a column, or NaN."""

    def step_of(rating: str) -> float | None:
        if notch := agency_notch(rating):
            return min(LETTER_GRADES.index(letter_grade(notch)), WORST_STEP)
        return _SHORT_TERM.get(short_term_spelling(rating) or "")

    return map_text(portfolio.text(column), step_of)


@dataclass(frozen=True)
class HoldingTerms:
    """The terms of some of the holdings as bonds. `price` is for one unit of nominal."""

    price: Floats
    coupon: Floats
    maturity: Floats
    frequency: Floats


def has_term(holdings: HoldingArrays) -> Bools:
    """Return where a holding has a maturity or a maturity date."""
    return holdings.portfolio.given("maturity") | holdings.portfolio.given("maturity_date")


def bond_terms(holdings: HoldingArrays, rows: Bools) -> HoldingTerms:
    """Return the terms of `rows`, which must all have a maturity."""
    portfolio = holdings.portfolio
    value, nominal = np.abs(holdings.value), portfolio.numbers("nominal")
    # A facility's nominal may take in what is not drawn yet.
    nominal = np.where(holdings.commitments > 0, np.fmin(nominal, portfolio.numbers("drawn")), nominal)
    priced = (nominal > 0) & (value > 0) & ~holdings.of_type(*DERIVATIVES)
    message = "coupon is missing, so the only cash flow is the one at maturity."
    holdings.warn("coupon_missing", message, rows & ~portfolio.given("coupon"))
    message = "With no price for its nominal, this has the cash flows of a bond at par."
    holdings.warn("par_assumed", message, rows & ~priced & (portfolio.numbers("coupon") > 0))
    price = np.ones(len(holdings))
    with np.errstate(over="ignore"):
        np.divide(value, nominal, out=price, where=priced)
    return HoldingTerms(
        price=np.clip(price[rows], 1e-6, 1e6),
        coupon=portfolio.numbers("coupon", 0)[rows],
        maturity=inputs.remaining_term(portfolio, holdings.view.diagnostics, rows)[rows],
        frequency=portfolio.numbers("coupon_frequency", 1)[rows],
    )
