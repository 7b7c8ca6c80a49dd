"""Values each row in each state of its obligor, by instrument and repayment schedule."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from tailcap.core.diagnostics import Diagnostics
from tailcap.core.errors import InputError, join_names, truncate_for_message
from tailcap.credit.cashflows import horizon_values
from tailcap.credit.curves import MAX_YEARS, Curves, Discount
from tailcap.credit.grades import warn_of_nearest_grades
from tailcap.credit.schedules import BULLET, Schedules
from tailcap.credit.term_structures import from_transitions
from tailcap.credit.transitions import Transitions
from tailcap.numerics.arrays import Bools, Floats, Ints
from tailcap.numerics.hashing import find_distinct, hash_rows
from tailcap.portfolio.inputs import exposure_at_default, loss_on_default, priced_bonds, remaining_term, require
from tailcap.portfolio.schedules import contract_rate, payment_frequency
from tailcap.portfolio.table import Portfolio

_SWAPS = ("swap", "derivative")
_SHORT_CLAIMS = ("receivable", "overdue_receivable", "cash")
_CREDIT_LINES = ("commitment", "letter_of_credit")

_MAX_FREQUENCY = 12
_PAYMENTS_AT_ONCE = 2**18


@dataclass(frozen=True)
class RowValues:
    """The losses of each row of a portfolio. A default loses a fixed part plus `loss_per_lgd` times the LGD."""

    loss: Floats
    """Rows × states, from default up."""
    loss_per_lgd: Floats
    lgd: Floats
    lgd_base: Floats
    """The amount of which the row's own `lgd` is a share. It is `loss_per_lgd`, except on a bond below par."""
    unchanged: Floats | None = None
    """In migration mode, the value at the horizon if the rating stays."""


@dataclass(frozen=True)
class Revaluation:
    """The assumptions with which migration mode values exposures. Ratings are best first, as in the matrix."""

    transitions: Transitions
    curves: Curves
    horizon: float
    drawdown: Floats
    """The share of an undrawn amount that is drawn on a downgrade to each rating; NaN where none is given."""


def drawdown_by_rating(given: Mapping[str, float] | None, transitions: Transitions) -> Floats:
    """Return each rating's drawdown. A rating with no entry takes the nearest better one's, except for default."""
    shares = np.full(len(transitions.ratings), np.nan)
    for rating, share in (given or {}).items():
        position = transitions.find_position(rating)
        if position is None:
            remedy = f"The ratings are: {join_names(transitions.ratings)}."
            message = "This rating is not in the transition matrix."
            raise InputError.of("unknown_rating", message, parameter="drawdown", value=rating, remedy=remedy)
        if not np.isnan(shares[position]) and shares[position] != share:
            row = truncate_for_message(transitions.ratings[position])
            message, remedy = f"Two of these ratings share the transition matrix's row {row}.", "Give one share for it."
            raise InputError.of("invalid_parameter", message, parameter="drawdown", value=rating, remedy=remedy)
        shares[position] = share
    for position in range(1, shares.size - 1):
        if np.isnan(shares[position]):
            shares[position] = shares[position - 1]
    return shares


def has_drawdown(portfolio: Portfolio, *, on_downgrade: bool) -> bool:
    """Return whether the request's `drawdown` applies to some row: on default, or else also on a downgrade."""
    lines = ~portfolio.given("ead") & (portfolio.numbers("undrawn", 0) > 0)
    return bool((lines if on_downgrade else lines & ~portfolio.given("ccf")).any())


def with_conversion_factors(portfolio: Portfolio, drawn_on_default: float, diagnostics: Diagnostics) -> Portfolio:
    """Fill in a missing `ccf`: 1 for a letter of credit, and else `drawn_on_default` unless that is NaN."""
    no_factor = ~portfolio.given("ead") & ~portfolio.given("ccf") & (portfolio.numbers("undrawn", 0) > 0)
    letter = no_factor & portfolio.among("instrument", "letter_of_credit")
    if not no_factor.any():
        return portfolio
    diagnostics.warn("ccf_derived", "ccf is missing, and a letter of credit counts in full.", letter)
    if not np.isnan(drawn_on_default):
        diagnostics.warn("ccf_derived", "ccf is missing, and comes from drawdown.", no_factor & ~letter)
    factor = np.where(letter, 1, np.where(no_factor, drawn_on_default, portfolio.numbers("ccf")))
    return portfolio.with_columns({"ccf": factor})


def read_ead(portfolio: Portfolio, drawn_on_default: float, diagnostics: Diagnostics) -> Floats:
    """Return the EAD, with the rules for credit lines and swaps. `drawn_on_default` is NaN if the request has none."""
    portfolio = with_conversion_factors(portfolio, drawn_on_default, diagnostics)
    swap = ~portfolio.given("ead") & portfolio.among("instrument", *_SWAPS)
    if swap.any():
        value = portfolio.numbers("market_value")
        remedy = "Give the expected exposure at the horizon as ead. A swap's nominal is not at risk."
        require(portfolio, diagnostics, "ead", swap & np.isnan(value), remedy)
        diagnostics.warn("ead_derived", "ead is missing, and is the swap's market value, at least 0.", swap)
        portfolio = portfolio.with_columns({"ead": np.where(swap, np.fmax(value, 0), portfolio.numbers("ead"))})
    return exposure_at_default(portfolio, diagnostics)


def value_default_mode(portfolio: Portfolio, ead: Floats, lgd: Floats) -> RowValues:
    """Return each row's loss on default, in default mode."""
    bond, loss = priced_bonds(portfolio), np.zeros((len(portfolio), 2))
    if not bond.any():
        loss[:, 0] = ead * lgd
        return RowValues(loss, ead, lgd, ead)
    loss[:, 0], nominal = loss_on_default(portfolio, ead, lgd), portfolio.numbers("nominal")
    # A bond loses from its premium over par, or from nothing, up to its whole value.
    loss_per_lgd = np.where(bond, np.clip(portfolio.numbers("market_value"), 0, nominal), ead)
    below_par = bond & (loss_per_lgd < nominal)
    share = np.where(below_par, np.minimum(loss[:, 0] / np.maximum(loss_per_lgd, 1e-300), 1), lgd)
    return RowValues(loss, loss_per_lgd, share, np.where(bond, nominal, ead))


def value_migration_mode(
    portfolio: Portfolio,
    ead: Floats,
    lgd: Floats,
    position: Ints,
    performing: Bools,
    migration: Revaluation,
    diagnostics: Diagnostics,
) -> RowValues:
    """Revalue each row in each rating. `position` is a performing row's rating in the matrix, and 0 on the others."""
    swap, short = portfolio.among("instrument", *_SWAPS), portfolio.among("instrument", *_SHORT_CLAIMS)
    maturity = remaining_term(portfolio, diagnostics, performing)
    message = "There is no maturity, so this claim is taken to fall due by the horizon."
    diagnostics.warn("maturity_derived", message, performing & short & np.isnan(maturity))
    remedy = "Migration mode values the cash flows. Give maturity or maturity_date."
    require(portfolio, diagnostics, "maturity", performing & ~short & np.isnan(maturity), remedy)
    diagnostics.raise_errors()
    maturity = np.minimum(np.nan_to_num(maturity), MAX_YEARS)
    terms = read_repayment_terms(portfolio, maturity, performing & ~swap, short, diagnostics)

    rows, ratings = np.arange(len(portfolio)), migration.transitions.ratings[:-1]
    warn_of_nearest_grades(ratings, migration.curves.ratings, "curves", diagnostics)
    unit = unit_values(terms, migration.curves, ratings, migration.horizon)
    principal, further = _principals(portfolio, ead, position, performing & ~swap, migration.drawdown, diagnostics)
    unchanged = principal * unit[rows, position]
    loss = np.empty((len(portfolio), len(ratings) + 1))
    loss[:, :-1] = (principal[:, None] + further[:, :-1]) * (unit[rows, position, None] - unit)
    loss[:, -1] = unchanged - principal * (1 - lgd) + further[:, -1] * lgd
    loss_per_lgd = np.where(swap, ead, principal + further[:, -1])
    if swap.any():
        at = np.flatnonzero(swap)
        average = np.where(portfolio.given("average_exposure"), portfolio.numbers("average_exposure"), ead)[at]
        years = np.maximum(maturity[at] - migration.horizon, 0)
        by_rating = from_transitions(migration.transitions, np.arange(len(ratings)), years.max())
        reserve = (average * lgd[at])[:, None] * -np.expm1(-by_rating.cumulative_hazard(years).T)
        own = reserve[np.arange(at.size), position[at]]
        loss[at] = np.column_stack([reserve, ead[at] * lgd[at]]) - own[:, None]
        unchanged[at] = portfolio.numbers("market_value", 0)[at] - own
    message = "The recovery on the principal is more than this row is worth, so its default is a gain."
    diagnostics.warn("gain_on_default", message, performing & (loss[:, -1] < 0), severity="high")
    return RowValues(np.ascontiguousarray(loss[:, ::-1]), loss_per_lgd, lgd, loss_per_lgd, unchanged)


def _principals(
    portfolio: Portfolio, ead: Floats, position: Ints, needed: Bools, drawdown: Floats, diagnostics: Diagnostics
) -> tuple[Floats, Floats]:
    """Return the principal that is lent today, and the further amount that is at risk in each rating."""
    undrawn, letter = portfolio.numbers("undrawn", 0), portfolio.among("instrument", "letter_of_credit")
    facility = ~portfolio.given("ead") & (portfolio.given("drawn") | portfolio.given("undrawn"))
    line, nominal = facility & (undrawn > 0), portfolio.numbers("nominal")
    # The nominal of a credit line is its limit, and not what is owed.
    by_nominal = ~facility & ~portfolio.among("instrument", *_CREDIT_LINES)
    message = "nominal is missing, so the principal is ead."
    diagnostics.warn("nominal_derived", message, needed & by_nominal & np.isnan(nominal))
    message = "ead differs from nominal. Migration mode takes nominal as the principal that is owed."
    differs = portfolio.given("ead") & ~portfolio.given("market_value") & (np.abs(nominal - ead) > 0)
    diagnostics.warn("ead_unused", message, needed & by_nominal & differs, severity="high")
    principal = np.where(by_nominal & ~np.isnan(nominal), nominal, ead)
    principal = np.where(letter, 0, np.where(line, portfolio.numbers("drawn", 0), principal))
    downgrade = np.arange(drawdown.size) > position[:, None]
    if np.isnan(drawdown[:-1]).all():
        message = "The request has no drawdown by rating, so the undrawn amount is used only on default."
        diagnostics.warn("no_drawdown", message, needed & line & ~letter)
    else:
        message = "ead is given and counts as drawn, so drawdown is not used. Give drawn and undrawn instead."
        diagnostics.warn("drawdown_unused", message, needed & ~line & ~letter & (undrawn > 0), severity="high")
    further = np.where(line, undrawn, 0)[:, None] * np.nan_to_num(drawdown) * downgrade
    further[:, -1] = np.where(line, ead - principal, 0)
    further[letter] = ead[letter, None]
    return principal, further


def read_repayment_terms(
    portfolio: Portfolio, maturity: Floats, needed: Bools, short: Bools, diagnostics: Diagnostics
) -> Schedules:
    """Read the schedules. A row with no coupon takes its interest rate, and `short` claims need neither."""
    coupon, frequency = portfolio.numbers("coupon"), payment_frequency(portfolio)
    missing = needed & np.isnan(coupon)
    rate = np.where(missing, contract_rate(portfolio, diagnostics, np.zeros_like(needed)), coupon)
    message = "coupon is missing, and comes from interest_rate or effective_rate."
    diagnostics.warn("coupon_derived", message, missing & ~np.isnan(rate))
    message = "coupon is missing, so this is valued with no interest, and is worth less than its principal."
    diagnostics.warn("coupon_derived", message, needed & ~short & np.isnan(rate))
    message = "Migration mode values payments that come more often than monthly as monthly ones."
    diagnostics.warn("payment_frequency_capped", message, needed & (frequency > _MAX_FREQUENCY), severity="low")
    return Schedules(
        kind=np.where(needed, portfolio.codes("amortisation", "bullet"), np.int64(BULLET)),
        maturity=maturity,
        frequency=np.minimum(frequency, _MAX_FREQUENCY),
        rate=np.nan_to_num(rate),
        balloon=portfolio.numbers("balloon", 0),
        grace=portfolio.numbers("grace_period", 0),
    )


def unit_values(terms: Schedules, curves: Curves, ratings: Sequence[str], horizon: float) -> Floats:
    """Return the horizon value of 1 of principal, including payments until then, as rows × `ratings`."""
    amortising = terms.kind != BULLET
    if not amortising.any():
        return horizon_values(terms.rate, terms.maturity, terms.frequency, curves, ratings, horizon)
    values = np.empty((amortising.size, len(ratings)))
    if not amortising.all():
        values[~amortising] = unit_values(terms[~amortising], curves, ratings, horizon)
    loans, discount = terms[amortising], curves.at_horizon(ratings, horizon)
    hashes = hash_rows(loans.kind, loans.maturity, loans.frequency, loans.rate, loans.balloon, loans.grace)
    first, position = find_distinct(hashes)
    # Loans with about as many payments share a block, so that little of it is padding.
    order = np.argsort(loans.payments[first], kind="stable")
    size, distinct = _PAYMENTS_AT_ONCE // int(loans.payments.max()), np.empty((first.size, len(ratings)))
    for begin in range(0, first.size, size):
        block = order[begin : begin + size]
        distinct[block] = _discount_payments(loans[first[block]], discount)
    values[amortising] = distinct[position]
    return values


def _discount_payments(loans: Schedules, discount: Discount) -> Floats:
    dates = loans.dates()
    owed = loans.outstanding(dates)
    owed[:, 0] = 1  # even on a loan that is due today
    paid = owed[:, :-1] * (1 + loans.rate / loans.frequency)[:, None] - owed[:, 1:]
    one_of_term, term = find_distinct(hash_rows(loans.maturity, loans.frequency))
    times = dates[one_of_term, 1:]
    factors = discount(times.ravel()).reshape(-1, *times.shape)
    return np.column_stack([np.einsum("lp,lp->l", paid, each[term]) for each in factors])
