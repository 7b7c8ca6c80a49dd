"""Zero curves, and the curves by rating on which a bond is valued at the horizon."""

import re
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Annotated, Literal, Self

import numpy as np
import polars as pl
from pydantic import AfterValidator, Field, model_validator

from tailcap.core.assumptions import AssumptionKind, Preset
from tailcap.core.diagnostics import Diagnostics
from tailcap.core.errors import InputError, join_names, parse, truncate_for_message
from tailcap.core.schema import Name, Schema
from tailcap.core.units import Number, Proportion
from tailcap.credit.curve_tables import TermTable, read_term_table
from tailcap.credit.grades import values_for_ratings
from tailcap.credit.ratings import are_agency_grades, notch_range
from tailcap.numerics.arrays import Floats
from tailcap.tables.assumptions import warn_of_unread_columns
from tailcap.tables.cells.notation import normalise_header
from tailcap.tables.cells.units import find_rate_scale, strip_unit

MAX_YEARS = 200
MAX_TENORS = 1000
LOWEST_RATE, HIGHEST_RATE = -0.5, 2.0

Compounding = Literal["annual", "semiannual", "quarterly", "monthly", "continuous"]
_RISK_FREE_HEADERS = ("riskfree", "riskless", "rf")
_RATE_HEADER = re.compile(r"(zero|spot|riskfree|interest)?(coupon)?(rate|yield)s?|zero|spot")
HIGH_RATE = 0.25
"""A typical rate above this is more likely in percent."""
_LOW_RATE = -0.03
"""No market's rates have been near this, and a low currency's in percent often are."""
_WIDE_RANGE = 0.1
_PERCENT_REMEDY = (
    "Give fractions, put the sign in each cell, as in 3.6%, or give the unit in a mapping: "
    '"columns": {"rate": header}, "units": {"rate": "percent"}.'
)
_PERIODS_PER_YEAR = {"annual": 1, "semiannual": 2, "quarterly": 4, "monthly": 12}


def _check_rising(times: tuple[float, ...]) -> tuple[float, ...]:
    if any(later - earlier < 1e-9 for earlier, later in pairwise(times)):
        raise ValueError("Each time must be later than the one before")
    return times


Rate = Annotated[Proportion, Field(ge=LOWEST_RATE, le=HIGHEST_RATE)]
Years = Annotated[Number, Field(ge=0, le=MAX_YEARS)]
Term = Annotated[Number, Field(ge=1e-4, le=MAX_YEARS)]
Times = Annotated[tuple[Years, ...], Field(min_length=1, max_length=MAX_TENORS), AfterValidator(_check_rising)]
Rates = Annotated[tuple[Rate, ...], Field(min_length=1, max_length=MAX_TENORS)]
_RatingRates = float | tuple[float, ...]
"""One rate for all tenors, or one for each."""
Discount = Callable[[Floats], Floats]
"""A function from payment times to the value of 1 paid at each. It may add a first axis, such as one for ratings."""


def to_continuous(rates: Floats, compounding: Compounding) -> Floats:
    """Convert rates with this compounding to continuously compounded ones."""
    times = _PERIODS_PER_YEAR.get(compounding)
    return rates if times is None else times * np.log1p(rates / times)


def from_continuous(rates: Floats, compounding: Compounding) -> Floats:
    """Convert continuously compounded rates to this compounding."""
    times = _PERIODS_PER_YEAR.get(compounding)
    return rates if times is None else times * np.expm1(rates / times)


class ZeroCurve(Schema):
    """A curve of zero rates, which is linear between the tenors and flat outside them."""

    tenors: Times
    """The tenors in years, in increasing order."""
    rates: Rates
    """The zero rate at each tenor."""
    compounding: Compounding = "annual"
    """The compounding of the rates."""

    @model_validator(mode="after")
    def _check_lengths(self) -> Self:
        _check_length("rates", self.rates, self.tenors)
        return self

    def growth(self, times: Floats) -> Floats:
        """Return the logarithm of what 1 grows to by each time."""
        return to_continuous(np.interp(times, self.tenors, self.rates), self.compounding) * times

    def discount(self, times: Floats) -> Floats:
        """Return the discount factor at each time."""
        return np.exp(-self.growth(times))

    def forward(self, start: Floats, end: Floats) -> Floats:
        """Return the forward rate from each start to its end, in the curve's compounding."""
        continuous = (self.growth(end) - self.growth(start)) / np.maximum(end - start, 1e-12)
        # No sound curve has a forward rate near this bound; it keeps the arithmetic finite on one that is not.
        return from_continuous(np.clip(continuous, -50, 50), self.compounding)


class Curves(Schema):
    """Interest rates by rating: either `risk_free` with `spreads`, or `forward`.

    Rates are linear between the tenors and flat outside them.
    """

    tenors: Times
    """The tenors in years, in increasing order: from today for `risk_free`, and from the horizon for `forward`."""
    compounding: Compounding = "annual"
    """The compounding of the rates and the spreads."""
    risk_free: Rates | None = None
    """Today's zero rates, one for each tenor."""
    spreads: dict[Name, Rate | Rates] | None = Field(None, min_length=1, max_length=100)
    """Each rating's spread over the risk-free forward rate from the horizon. It is one number, or one for each
    tenor, by remaining term.
    """
    forward: dict[Name, Rates] | None = Field(None, min_length=1, max_length=100)
    """Each rating's forward zero rates from the horizon, one for each tenor."""

    @model_validator(mode="after")
    def _check_alternatives(self) -> Self:
        if not (self.risk_free is None) == (self.spreads is None) == (self.forward is not None):
            raise ValueError("Give either risk_free with spreads, or forward")
        for name, rates in [("risk_free", self.risk_free), *self._by_rating.items()]:
            if isinstance(rates, tuple):
                _check_length(name, rates, self.tenors)
        return self

    @property
    def _by_rating(self) -> dict[str, _RatingRates]:
        return {**(self.forward or self.spreads or {})}

    @property
    def ratings(self) -> tuple[str, ...]:
        """The ratings that have a curve."""
        return tuple(self._by_rating)

    def at_horizon(
        self, ratings: Sequence[str], horizon: float = 1.0, diagnostics: Diagnostics | None = None
    ) -> Discount:
        """Return the discount function to the horizon, with a row for each rating. Earlier payments count in full."""
        rating_rates = values_for_ratings(self._by_rating, ratings, "curves", diagnostics)

        def discount(times: Floats) -> Floats:
            remaining = np.maximum(times - horizon, 0)
            return self._discount_factors(rating_rates, self._risk_free_forward(horizon, remaining), remaining)

        return discount

    def today(self, ratings: Sequence[str]) -> Discount:
        """Return today's discount function, with a row for each rating. Raise InputError if there is no `risk_free`."""
        if self.risk_free is None:
            message = "Forward curves start at the horizon, so they give no value today."
            raise InputError.of("missing_parameter", message, parameter="curves.risk_free")
        return self.at_horizon(ratings, 0)

    def _risk_free_forward(self, horizon: float, remaining: Floats) -> Floats:
        if self.risk_free is None:
            return np.zeros_like(remaining)
        curve = ZeroCurve.model_construct(tenors=self.tenors, rates=self.risk_free, compounding=self.compounding)
        return curve.forward(np.array(horizon), horizon + remaining)

    def _discount_factors(self, rating_rates: list[_RatingRates], base: Floats, remaining: Floats) -> Floats:
        rates = np.empty((len(rating_rates), remaining.size))
        for row, added in zip(rates, rating_rates, strict=True):
            row[:] = base + (np.interp(remaining, self.tenors, added) if isinstance(added, tuple) else added)
        if rates.min(initial=0) < LOWEST_RATE - 1e-9:
            message = f"These curves imply a forward rate below {LOWEST_RATE:.0%}."
            raise InputError.of("out_of_range", message, parameter="curves", remedy="Give rates as fractions.")
        return np.exp(-to_continuous(rates, self.compounding) * remaining)


def _check_length(name: str, rates: Sequence[float], tenors: Sequence[float]) -> None:
    if len(rates) != len(tenors):
        raise ValueError(f"{truncate_for_message(name)} has {len(rates)} entries, and there are {len(tenors)} tenors")


def warn_of_percent_rates(rates: Sequence[float], subject: str, diagnostics: Diagnostics) -> None:
    """Warn if one curve's rates, or a single rate, are too high, too negative or too far apart to be fractions."""
    low, high = min(rates), max(rates)
    if low < _LOW_RATE or np.median(rates) > HIGH_RATE or high - low > max(_WIDE_RANGE, high * 2 / 3):
        span = f"{low:.0%}" if low == high else f"{low:.0%} to {high:.0%}"
        message = f"{subject} may be in percent. Rates are read as fractions, which gives {span}."
        diagnostics.warn("may_be_percent", message, severity="high")


def _check_zero_curve(curve: ZeroCurve, diagnostics: Diagnostics) -> None:
    warn_of_percent_rates(curve.rates, "The zero curve", diagnostics)


def _find_non_ratings(names: Sequence[str]) -> list[str]:
    """Return the names that are no agency's rating, if at least two names are and the others are fewer."""
    rated = [name for name in names if notch_range(name)]
    mostly_rated = are_agency_grades(rated) and len(rated) > max(1, len(names) - len(rated))
    return [name for name in names if name not in rated] if mostly_rated else []


def _check_curves(curves: Curves, diagnostics: Diagnostics) -> None:
    """Check the risk-free rates and the best rating's. A weak rating's may well be high."""
    if curves.risk_free is not None:
        warn_of_percent_rates(curves.risk_free, "curves.risk_free", diagnostics)
    elif others := _find_non_ratings(curves.ratings):
        message = f"These curves are no agency's rating: {join_names(others)}."
        diagnostics.warn("unknown_curve", f"{message} If one is risk-free and the rest are spreads, name it risk_free.")
    by_rating = [np.atleast_1d(rates).tolist() for rates in (curves.forward or curves.spreads or {}).values()]
    checked = max(by_rating, key=min) if max(map(min, by_rating)) > 1 else min(by_rating, key=sum)
    warn_of_percent_rates(checked, "curves.spreads" if curves.forward is None else "curves.forward", diagnostics)


def _read_rates(table: TermTable, names: Sequence[str]) -> dict[str, list[float]]:
    """Return these series of rates, which must be fractions.

    A header's unit cannot be applied here, since the mapping or the cells' own signs may have applied it already.
    """
    for header in (*names, *table.headers):
        if find_rate_scale(header):
            message = "This header names a unit, and a curve's rates are read as fractions."
            remedy = f"Take the unit out of the header. {_PERCENT_REMEDY}"
            raise InputError.of("ambiguous_unit", message, column=truncate_for_message(header), remedy=remedy)
    rates = {name: table.numbers(name) for name in names}
    if np.median(list(rates.values())) > HIGH_RATE:
        message = f"Most of these rates are above {HIGH_RATE:.0%}, as percentages or discount factors would be."
        remedy = f"{_PERCENT_REMEDY} If the rates are right, send them as JSON."
        raise InputError.of("ambiguous_unit", message, remedy=remedy)
    message = f"A rate is a fraction from {LOWEST_RATE:g} to {HIGHEST_RATE:g}, and not in percent."
    for name, values in rates.items():
        table.reject(name, (values < LOWEST_RATE) | (values > HIGHEST_RATE), "out_of_range", message, _PERCENT_REMEDY)
    return {name: values.tolist() for name, values in rates.items()}


def _curves_from_table(table: pl.DataFrame, diagnostics: Diagnostics | None = None) -> Curves:
    """Read a series for each rating: spreads if there is a series `risk_free`, or else forward rates."""
    series = read_term_table(table, "tenor", diagnostics)
    name = next((name for name in series.names if normalise_header(name).startswith(_RISK_FREE_HEADERS)), "")
    others = [each for each in _find_non_ratings(series.names) if each != name]
    no_rates = [each for each in others if series.numbers(each).max() > HIGH_RATE]
    warn_of_unread_columns(no_rates, diagnostics)
    rates = _read_rates(series, [each for each in series.names if each not in no_rates])
    form = {"risk_free": rates.pop(name), "spreads": rates} if name else {"forward": rates}
    return parse(Curves, {"tenors": series.years.tolist(), **form}, under="curves")


def _zero_curve_from_table(table: pl.DataFrame, diagnostics: Diagnostics | None = None) -> ZeroCurve:
    """Read the only series of annually compounded rates, or the one that is named `rate`."""
    series = read_term_table(table, "tenor", diagnostics)
    names = [
        name for name in series.names if _RATE_HEADER.fullmatch(normalise_header(strip_unit(name)))
    ] or series.names
    if len(names) > 1:
        message = f"A zero curve has one column of rates, and this table has: {join_names(names)}."
        remedy = 'Name the one to read in a mapping: "columns": {"rate": header}.'
        raise InputError.of("invalid_value", message, remedy=remedy)
    warn_of_unread_columns([name for name in series.names if name not in names], diagnostics)
    fields = {"tenors": series.years.tolist(), "rates": _read_rates(series, names)[names[0]]}
    return parse(ZeroCurve, fields, under="zero_curve")


CURVES: AssumptionKind[Curves] = AssumptionKind(
    name="curves",
    description="The interest rates, by rating, at which bonds are valued at the horizon.",
    schema=Curves,
    presets={
        "vojtova-2012": Preset(
            Curves(
                tenors=(1, 2, 3, 4),
                risk_free=(0.015, 0.016, 0.017, 0.018),
                spreads={"AAA": 0.005, "AA": 0.01, "A": 0.02, "BBB": 0.03, "BB": 0.04, "B": 0.05, "CCC": 0.06},
            ),
            "Illustrative rates and spreads, not market data: Vojtová (2012), tables 6.6 and 6.7",
        ),
        "creditmetrics-1997": Preset(
            Curves(
                tenors=(1, 2, 3, 4),
                forward={
                    "AAA": (0.0360, 0.0417, 0.0473, 0.0512),
                    "AA": (0.0365, 0.0422, 0.0478, 0.0517),
                    "A": (0.0372, 0.0432, 0.0493, 0.0532),
                    "BBB": (0.0410, 0.0467, 0.0525, 0.0563),
                    "BB": (0.0555, 0.0602, 0.0678, 0.0727),
                    "B": (0.0605, 0.0702, 0.0803, 0.0852),
                    "CCC": (0.1505, 0.1502, 0.1403, 0.1352),
                },
            ),
            "The one-year forward zero curves of the CreditMetrics examples, as in Bokšić",
        ),
    },
    default="vojtova-2012",
    from_table=_curves_from_table,
    check=_check_curves,
)

ZERO_CURVE: AssumptionKind[ZeroCurve] = AssumptionKind(
    name="zero_curve",
    description="One curve of zero rates, such as a bank's cost of funds.",
    schema=ZeroCurve,
    from_table=_zero_curve_from_table,
    check=_check_zero_curve,
)
