"""Reads each exposure's repayment terms."""

import numpy as np

from tailcap.core.diagnostics import Diagnostics
from tailcap.credit.schedules import ANNUITY, Schedules
from tailcap.numerics.arrays import Bools, Floats
from tailcap.portfolio.inputs import fill_missing, remaining_term, require, rows_or_all
from tailcap.portfolio.table import Portfolio


def payment_frequency(portfolio: Portfolio) -> Floats:
    """Return the payments a year: `payment_frequency`, else `coupon_frequency`, else 1."""
    given = portfolio.numbers("payment_frequency")
    return np.where(np.isnan(given), portfolio.numbers("coupon_frequency", 1), given)


def contract_rate(portfolio: Portfolio, diagnostics: Diagnostics, needed: Bools) -> Floats:
    """Return `interest_rate`, else `coupon`, else the nominal rate that compounds to `effective_rate`."""
    rate, frequency = portfolio.numbers("interest_rate"), payment_frequency(portfolio)
    nominal = frequency * np.expm1(np.log1p(portfolio.numbers("effective_rate")) / frequency)
    for origin, other in (("coupon", portfolio.numbers("coupon")), ("effective_rate", nominal)):
        rate = fill_missing(rate, other, needed, diagnostics, "interest_rate", origin)
    require(portfolio, diagnostics, "interest_rate", needed & np.isnan(rate), "Give interest_rate or effective_rate.")
    return rate


def read_schedules(
    portfolio: Portfolio, diagnostics: Diagnostics, needed: Bools | None = None, *, rate: Floats | None = None
) -> Schedules:
    """Return each row's repayment terms.

    A `needed` row (all by default) must have a term. An annuity also needs an interest rate, unless `rate` gives it.
    """
    needed = rows_or_all(portfolio, needed)
    kind = portfolio.codes("amortisation", "bullet").astype(np.int64)
    maturity = remaining_term(portfolio, diagnostics, needed)
    require(portfolio, diagnostics, "maturity", needed & np.isnan(maturity), "Give maturity or maturity_date.")
    frequency, grace = payment_frequency(portfolio), portfolio.numbers("grace_period", 0)
    if np.count_nonzero(monthly := needed & (frequency == 12)):
        maturity = _to_whole_months("maturity", maturity, monthly & portfolio.given("maturity"), diagnostics, np.floor)
        grace = _to_whole_months("grace_period", grace, monthly, diagnostics, np.ceil)
    return Schedules(
        kind=kind,
        maturity=np.fmax(maturity, 0),
        frequency=frequency,
        rate=np.nan_to_num(contract_rate(portfolio, diagnostics, needed & (kind == ANNUITY))) if rate is None else rate,
        balloon=portfolio.numbers("balloon", 0),
        grace=grace,
    )


def _to_whole_months(column: str, years: Floats, rows: Bools, diagnostics: Diagnostics, towards: np.ufunc) -> Floats:
    """Restore whole months that were written with two decimals, where that adds a payment, as 0.17 for 2 would."""
    exact = towards(years * 12) / 12
    rounded = rows & (exact != years) & (exact.round(2) == years)
    if not np.count_nonzero(rounded):
        return years
    message = f"{column} is a whole number of months written with two decimals, and is read as those months."
    diagnostics.warn(f"{column}_rounded", message, rounded, severity="low")
    return np.where(rounded, exact, years)
