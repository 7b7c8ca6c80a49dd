"""Applies shocks to a portfolio."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import polars as pl

from tailcap.analysis.inner import key_values, with_changed_tables
from tailcap.analysis.stress.engine.credit import CreditShocks
from tailcap.analysis.stress.schemas import Shock
from tailcap.core.context import Context
from tailcap.core.dataset import TableSource
from tailcap.core.diagnostics import Diagnostics
from tailcap.core.errors import InputError, join_names, truncate_for_message
from tailcap.core.schema import MAX_AMOUNT
from tailcap.numerics.arrays import Bools, Floats
from tailcap.numerics.factorise import factorise_sorted
from tailcap.numerics.sums import totals_by
from tailcap.portfolio import inputs
from tailcap.portfolio.columns import COLUMNS, SIZE_COLUMNS
from tailcap.portfolio.model import AnyPortfolioModel, DefaultCost
from tailcap.portfolio.protection_table import PROTECTIONS
from tailcap.portfolio.table import Portfolio
from tailcap.tables.cells.declared import parse_columns
from tailcap.tables.filters import RowFilter, apply_filter, describe_filter
from tailcap.tables.spec import TableSpec

_COLLATERAL = ("collateral_value", "property_value")
_MAX_LISTED_GROUPS = 100


@dataclass(frozen=True, eq=False)
class ShockedPortfolio:
    """A portfolio after shocks, with what they did to it."""

    portfolio: Portfolio
    default_loss: Floats
    """The loss on each row that the shocks defaulted."""
    defaulted_groups: tuple[str, ...] = ()
    collateral_left: Floats | None = None
    """The share of its value that each row's collateral keeps, if any falls."""

    def shock_protections(self, spec: TableSpec, table: pl.DataFrame) -> pl.DataFrame:
        """Return a table of protections in which each item loses as much as the worst-hit row that it covers."""
        if not {"protection_id", "collateral_value"} <= set(table.columns):
            return table
        left = pl.Series("left", self.collateral_left)
        shares = []
        for column, ids in (("exposure_id", self.portfolio.ids), ("obligor_id", self.portfolio.obligor_ids())):
            least = pl.DataFrame({"id": ids, "left": left}).group_by("id").min()
            shares.append(key_values(table, column, ids).replace_strict(*least, default=None, return_dtype=pl.Float64))
        share = pl.coalesce(*shares, 1).min().over("protection_id")
        values = parse_columns(table.select("collateral_value"), COLUMNS, Diagnostics()).to_series()
        return table.with_columns(collateral_value=values * share)


@dataclass(frozen=True, eq=False)
class ShockEngine:
    """Applies shocks to the base portfolio, in the way that the model declares."""

    base: Portfolio
    model: AnyPortfolioModel
    credit: CreditShocks

    def can_default(self, portfolio: Portfolio) -> Bools:
        """Return the rows that are performing claims."""
        return self.model.stress.can_default(portfolio, self.credit.parameters)

    def with_protections(self, portfolio: Portfolio, context: Context, left: Floats | None = None) -> Portfolio:
        """Return the portfolio with the table of protections that the model nets. Collateral keeps the share `left`."""
        parameters = self.credit.parameters
        if left is not None and self.model.stress.nets_collateral(parameters):
            shocked = ShockedPortfolio(portfolio, np.zeros(len(portfolio)), collateral_left=left)
            given, context = with_changed_tables(dict(parameters), [PROTECTIONS], shocked.shock_protections, context)
            source = given[PROTECTIONS.name] and TableSource(**given[PROTECTIONS.name])
            parameters = parameters.model_copy(update={PROTECTIONS.name: source})
        return self.model.stress.with_protections(portfolio, parameters, context)

    def default_cost(
        self, portfolio: Portfolio, rows: Bools, model_rows: Callable[[], pl.DataFrame], context: Context
    ) -> DefaultCost:
        """Return what the default of each of `rows` would cost."""
        return self.model.stress.default_cost(portfolio, self.credit.parameters, rows, model_rows, context)

    def in_default(self, portfolio: Portfolio, rows: Bools, cost: DefaultCost, context: Context) -> Portfolio:
        """Return the portfolio with `rows` in default, and their loss provided for."""
        values = self.model.stress.default_values(portfolio, rows, cost, context)
        columns = {name: np.where(rows, each, portfolio.numbers(name)) for name, each in values.items()}
        return portfolio.with_columns(columns | {"defaulted": portfolio.flags("defaulted") | rows})

    def apply(
        self, shocks: Sequence[Shock], model_rows: Callable[[ShockedPortfolio], pl.DataFrame], context: Context
    ) -> ShockedPortfolio:
        """Apply the shocks in order, and then the defaults. `model_rows` runs the model on a shocked portfolio."""
        portfolio, left, defaults = self.base, np.ones(len(self.base)), list[tuple[int, Bools]]()
        for shock in shocks:
            rows = self._select_rows(shock.where, context.diagnostics)
            widened = self._widen_to_obligors(rows, shock, context.diagnostics)
            portfolio = self.credit.apply(portfolio, shock, widened, context)
            portfolio = self._shock_recoveries(portfolio, shock, rows, left, context)
            left[rows] *= 1 - shock.collateral_fall
            portfolio = _shock_amounts(portfolio, shock, rows, context.diagnostics)
            if shock.default_largest:
                defaults.append((shock.default_largest, rows))
        shocked = ShockedPortfolio(portfolio, np.zeros(len(portfolio)), (), left if left.min() < 1 else None)
        return self._with_defaults(shocked, defaults, partial(model_rows, shocked), context) if defaults else shocked

    def _with_defaults(
        self,
        shocked: ShockedPortfolio,
        defaults: Sequence[tuple[int, Bools]],
        model_rows: Callable[[], pl.DataFrame],
        context: Context,
    ) -> ShockedPortfolio:
        """For each count, default the obligor groups that would cost most on its rows, with all their claims."""
        portfolio, ids = shocked.portfolio, shocked.portfolio.group_ids()
        index, size = factorise_sorted(ids)
        possible, defaulting, names = self.can_default(portfolio), np.zeros(len(portfolio), np.bool_), list[int]()
        selected = np.logical_or.reduce([rows for _, rows in defaults])
        protected = self.with_protections(portfolio, context, shocked.collateral_left)
        cost = self.default_cost(protected, possible & np.isin(index, index[selected]), model_rows, context)
        for count, rows in defaults:
            loss = totals_by(index, np.where(rows & ~defaulting, cost.loss, 0), size)
            largest = np.argsort(-loss, kind="stable")[: min(count, np.count_nonzero(loss))]
            if largest.size < count:
                context.diagnostics.warn(
                    "few_names", f"Only {largest.size:,} obligor groups can default, and all of them do."
                )
            names += largest[:_MAX_LISTED_GROUPS].tolist()
            defaulting |= np.isin(index, largest) & possible
        if protected.has("guarantor_id") and self.model.stress.nets_collateral(self.credit.parameters):
            failed = protected.with_columns({"defaulted": portfolio.flags("defaulted") | defaulting})
            cost = self.default_cost(failed, defaulting, model_rows, context)  # some guarantors may be among them
        return replace(
            shocked,
            portfolio=self.in_default(portfolio, defaulting, cost, context),
            default_loss=np.where(defaulting, cost.loss, 0),
            defaulted_groups=tuple(ids.unique().sort().gather(names[:_MAX_LISTED_GROUPS])),
        )

    def _select_rows(self, tests: Sequence[RowFilter], diagnostics: Diagnostics) -> Bools:
        rows = np.ones(len(self.base), dtype=np.bool_)
        table = self.base.for_grouping([test.column for test in tests])
        for test in tests:
            if test.column not in table.columns:
                remedy = f"The columns are: {join_names(table.columns)}."
                message = "There is no such column to filter on."
                raise InputError.of("unknown_column", message, parameter="where", value=test.column, remedy=remedy)
            rows &= apply_filter(test, table[test.column])
        if not rows.any():
            described = truncate_for_message(" and ".join(map(describe_filter, tests)))
            diagnostics.warn("no_rows_selected", f"No row passes the filter {described}.", severity="high")
        return rows

    def _widen_to_obligors(self, rows: Bools, shock: Shock, diagnostics: Diagnostics) -> Bools:
        """Add the other rows of the same obligors, if the model gives an obligor one PD and one rating."""
        if not self.model.stress.one_pd_per_obligor or rows.all() or not self.credit.moves(shock):
            return rows
        obligors = self.base.obligor_ids()
        reached: Bools = obligors.is_in(obligors.filter(rows).implode()).to_numpy()
        message = "Another row of the obligor passes the filter, so this PD moves too."
        diagnostics.warn("shock_widened", message, reached & ~rows, severity="low")
        return reached

    def _shock_recoveries(
        self, portfolio: Portfolio, shock: Shock, rows: Bools, left: Floats, context: Context
    ) -> Portfolio:
        """Apply the shocks to LGD and collateral. `left` is the share of its value that collateral has kept so far."""
        if (shock.lgd_multiplier, shock.lgd_add) != (1, 0):
            lgd = inputs.loss_given_default(portfolio, self.credit.parameters, context, rows)
            rates = {"lgd": lgd, "elbe": portfolio.numbers("elbe")}
            worse = {name: np.clip(rate * shock.lgd_multiplier + shock.lgd_add, 0, 1) for name, rate in rates.items()}
            portfolio = _replace_on_rows(portfolio, rows, worse)
        if shock.collateral_fall:
            netted = self.model.stress.nets_collateral(self.credit.parameters)
            protected = self.with_protections(portfolio, context, left)
            read = self.model.stress.with_conversion_factors(protected, self.credit.parameters, context)
            portfolio = _with_collateral_fall(portfolio, read, shock.collateral_fall, rows, netted, context.diagnostics)
        return portfolio


def _with_collateral_fall(
    portfolio: Portfolio, read: Portfolio, fall: float, rows: Bools, netted: bool, diagnostics: Diagnostics
) -> Portfolio:
    """Lower the value of collateral and property.

    A given LGD already counts the collateral, so the secured share of its recovery falls as well. Where the model has
    `netted` the collateral, `lgd` is that of an unsecured claim, and stays. `read` is the portfolio as the model
    reads it, with its conversion factors and its shares of the table of protections.
    """
    held = np.fmax(*(read.numbers(name) for name in _COLLATERAL))
    columns = {name: portfolio.numbers(name) * (1 - fall) for name in _COLLATERAL}
    # A property worth nothing has no loan-to-value ratio, which the rules would reject.
    columns["property_value"] = portfolio.numbers("property_value") * max(1 - fall, 1e-9)
    own = rows & (held > 0) & (portfolio.given("lgd") | portfolio.given("elbe"))
    ccf = inputs.conversion_factor(read, Diagnostics())  # the model warns of the factor that it takes
    balance = inputs.exposure_at_default(read.with_columns({"ccf": ccf}), diagnostics, own)
    secured = np.divide(held, np.maximum(balance, held), out=np.zeros(held.size), where=own)
    for name in ("lgd", "elbe"):
        columns[name] = portfolio.numbers(name) + (1 - portfolio.numbers(name)) * fall * secured
    if netted:
        unsecured = read.numbers("collateral_value", 0) > 0
        columns["lgd"] = np.where(unsecured, portfolio.numbers("lgd"), columns["lgd"])
        own &= ~unsecured | portfolio.given("elbe")
    diagnostics.warn(
        "lgd_follows_collateral", "lgd rises, since the secured share of the recovery falls too.", own, severity="low"
    )
    return _replace_on_rows(portfolio, rows, columns)


def _shock_amounts(portfolio: Portfolio, shock: Shock, rows: Bools, diagnostics: Diagnostics) -> Portfolio:
    if shock.drawdown:
        taken = shock.drawdown * portfolio.numbers("undrawn", 0)
        fixed = rows & (taken > 0) & portfolio.given("ead")
        diagnostics.warn(
            "ead_given", "ead is taken as given, so the drawdown does not change it.", fixed, severity="high"
        )
        columns = {
            "drawn": portfolio.numbers("drawn", 0) + taken,
            "undrawn": portfolio.numbers("undrawn") - taken,
            "carrying_amount": portfolio.numbers("carrying_amount") + taken,
        }
        portfolio = _replace_on_rows(portfolio, rows & (taken > 0) & ~fixed, columns)
    if shock.ead_multiplier != 1:
        sizes = {name: portfolio.numbers(name) * shock.ead_multiplier for name in SIZE_COLUMNS}
        bounded = {name: np.clip(size, -MAX_AMOUNT, MAX_AMOUNT) for name, size in sizes.items()}
        portfolio = _replace_on_rows(portfolio, rows, bounded)
    return portfolio


def _replace_on_rows(portfolio: Portfolio, rows: Bools, columns: dict[str, Floats]) -> Portfolio:
    """Return the portfolio with these values on `rows`. A column that would be empty is not added."""
    mixed = {name: np.where(rows, values, portfolio.numbers(name)) for name, values in columns.items()}
    return portfolio.with_columns({name: values for name, values in mixed.items() if not np.isnan(values).all()})
