"""Looks through funds: a fund's row is replaced by its share of each of the fund's holdings (Article 84)."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from tailcap.core.context import Context
from tailcap.core.diagnostics import Diagnostics
from tailcap.core.errors import InputError
from tailcap.core.schema import MAX_AMOUNT
from tailcap.numerics.arrays import Bools, Floats, Ints
from tailcap.numerics.sums import total
from tailcap.portfolio.columns import COLUMNS
from tailcap.portfolio.records import portfolio_from_records
from tailcap.portfolio.table import Portfolio
from tailcap.regulatory.solvency2.engine.cic import CicCodes
from tailcap.regulatory.solvency2.engine.holdings import derive_instruments, derive_values
from tailcap.regulatory.solvency2.schemas import FundHoldings, Solvency2Parameters
from tailcap.regulatory.trace import RuleTrace

_MAX_DEPTH = 5
_INHERITED = ("unit_linked", "deducted_participation")
_OWN_CODES = ("id", "netting_agreement", "property_id")
"""These mean something only inside one table: a fund's swap is not netted against its holder's."""
_AMOUNTS = [name for name, column in COLUMNS.items() if column.kind == "amount" and name != "turnover"]
_READ = [name for name, column in COLUMNS.items() if column.kind != "weights"]


@dataclass(frozen=True)
class ExpandedPortfolio:
    """A portfolio in which each fund that is looked through is replaced by its share of the fund's holdings."""

    portfolio: Portfolio
    origin: Ints | None = None
    """Each holding's row in the first portfolio. None if no fund was looked through."""

    def start_trace(self, log: Diagnostics | None = None) -> RuleTrace:
        """Return a trace of these holdings that reports to `log`, or else to a log of its own."""
        lines = None if self.origin is None else self.origin + 1
        diagnostics = (log or Diagnostics()).for_rows(self.portfolio.ids, lines)
        return RuleTrace(diagnostics, len(self.portfolio))


def look_through(portfolio: Portfolio, parameters: Solvency2Parameters, context: Context) -> ExpandedPortfolio:
    """Replace each fund that the request describes by its holdings, scaled to the amount held."""
    if not parameters.funds:
        return ExpandedPortfolio(portfolio)
    expander = _FundExpander(parameters.funds, parameters.cic_routing, context)
    expanded, origin = expander.expand(portfolio, ())
    if unused := sorted(parameters.funds.keys() - expander.expanded.keys()):
        context.diagnostics.warn(
            "fund_not_held", f"funds names ids that no row has, such as {unused[0]}.", severity="high"
        )
    return ExpandedPortfolio(expanded, origin)


def scale_amounts(portfolio: Portfolio, factor: Floats | float) -> Portfolio:
    """Return the portfolio with each row's amounts multiplied by its factor."""
    amounts = {name: portfolio.numbers(name) * factor for name in _AMOUNTS if name in portfolio}
    return portfolio.with_columns(amounts)


def concat_portfolios(first: Portfolio, others: Sequence[Portfolio]) -> Portfolio:
    """Return one portfolio on the terms of the first. A lender's own grades count as unrated, so they are dropped."""
    parts = (first, *others)
    tables = [part.table.drop("rating", strict=False) if part.own_grades else part.table for part in parts]
    tables = [table.select(name for name in _READ if name in table.columns) for table in tables]
    as_of = next((part.terms.as_of for part in parts if part.terms.as_of is not None), None)
    return Portfolio(pl.concat(tables, how="diagonal_relaxed"), first.terms.model_copy(update={"as_of": as_of}))


class _FundExpander:
    """Replaces funds by their holdings, recursively. Each fund is loaded once."""

    def __init__(self, funds: Mapping[str, FundHoldings], routing: Mapping[str, str], context: Context) -> None:
        self.funds, self.routing, self.context = funds, routing, context
        self.expanded: dict[str, tuple[Portfolio, float]] = {}

    def expand(self, portfolio: Portfolio, path: tuple[str, ...]) -> tuple[Portfolio, Ints | None]:
        """Return the holdings of `portfolio`, which lies inside the funds of `path`, and each one's original row."""
        named = portfolio.ids.is_in(list(self.funds)).to_numpy()
        if not named.any():
            return portfolio, None
        value, is_fund = self._values(portfolio)
        # Inside a fund, a row that only shares an id with a fund, as row numbers do, is not that fund.
        named = named & is_fund if path else named
        parts, origins = [], [np.flatnonzero(~named)]
        for row in np.flatnonzero(named).tolist():
            parts.append(self._share(portfolio, row, float(value[row]), path))
            origins.append(np.full(len(parts[-1]), row))
            self.context.limits.check("max_rows", sum(map(len, origins)), parameter="funds")
        if not path:
            self.context.diagnostics.warn(
                "looked_through", "The fund's own holdings are charged in its place.", named, severity="low"
            )
        direct = replace(portfolio, table=portfolio.table.filter(~named))
        return concat_portfolios(direct, parts), np.concatenate(origins)

    def _share(self, holder: Portfolio, row: int, value: float, path: tuple[str, ...]) -> Portfolio:
        key: str = holder.ids[row]
        if key in path or len(path) >= _MAX_DEPTH:
            message = f"A fund holds itself, or funds lie more than {_MAX_DEPTH} deep."
            raise InputError.of("fund_cycle", message, parameter="funds", value=" > ".join((*path, key)))
        if key not in self.expanded:
            self.expanded[key] = self._load_fund(key, holder, path)
        fund, net_value = self.expanded[key]
        if value < 0 or value > net_value * MAX_AMOUNT**0.5:
            message = "The holding in this fund is negative, or out of all proportion to the fund's net value."
            raise InputError.of("out_of_range", message, parameter=f"funds.{key}", value=value)
        if self.funds[key].exposures and holder.has("currency") and not fund.given("currency").all():
            currency, assumed = holder.series("currency")[row], fund.terms.currency
            if currency not in (None, assumed):
                message = f"The fund {key} is in {currency}, but holdings with no currency count as {assumed}."
                self.context.diagnostics.warn("fund_currency_differs", message, severity="high")
        changes = {flag: np.ones(len(fund), dtype=np.bool_) for flag in _INHERITED if holder.flags(flag)[row]}
        codes = {name: f"{key}/" + fund.series(name) for name in _OWN_CODES if name in fund}
        share = scale_amounts(fund, value / net_value)
        return share.with_columns({**changes, **codes, "currency": fund.text("currency", fund.terms.currency)})

    def _load_fund(self, key: str, holder: Portfolio, path: tuple[str, ...]) -> tuple[Portfolio, float]:
        source = self.funds[key]
        inner = self.context.nested()
        try:
            if source.portfolio_id is not None:
                fund = Portfolio.load(self.context.sources, source.portfolio_id)
            else:
                fund = portfolio_from_records(source.exposures or [], holder.terms, None, inner)
            net_value = total(self._values(fund)[0])
        except InputError as error:
            problems = [problem.model_copy(update={"parameter": f"funds.{key}"}) for problem in error.problems]
            raise type(error)(problems, error.count) from None
        self.context.diagnostics.add_warnings(inner.diagnostics.warnings, f"In funds.{key}")
        if net_value <= 0:
            raise InputError.of("out_of_range", "A fund's net value must be positive.", parameter=f"funds.{key}")
        if None not in (dates := {fund.terms.as_of, holder.terms.as_of}) and len(dates) > 1:
            message = f"The holdings of the fund {key} are as of {fund.terms.as_of}."
            self.context.diagnostics.warn("fund_date_differs", message, severity="high")
        return self.expand(fund, (*path, key))[0], net_value

    def _values(self, portfolio: Portfolio) -> tuple[Floats, Bools]:
        """Return each row's value, and whether it is a fund. Raise InputError if a value cannot be derived."""
        trace = ExpandedPortfolio(portfolio).start_trace()
        view = derive_instruments(portfolio, CicCodes(portfolio), self.routing, trace)
        view, value, _ = derive_values(portfolio, view)
        trace.diagnostics.raise_errors()
        return value, view.among("instrument", "fund")
