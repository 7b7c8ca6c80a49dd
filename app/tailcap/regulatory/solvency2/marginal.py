"""The marginal SCR of a trade: a finished run, calculated again with purchases and sales."""

from dataclasses import replace

import numpy as np
import polars as pl
from pydantic import Field, JsonValue

from tailcap.core.context import Context
from tailcap.core.errors import InputError, Notice
from tailcap.core.job import Job
from tailcap.core.schema import Fraction, Name, Schema
from tailcap.core.units import Money, Proportion
from tailcap.portfolio.records import portfolio_from_records
from tailcap.portfolio.table import Portfolio
from tailcap.regulatory.solvency2.engine.assessment import SolvencyCapital, compute_capital
from tailcap.regulatory.solvency2.inputs.funds import concat_portfolios, scale_amounts
from tailcap.regulatory.solvency2.inputs.validation import prepare
from tailcap.regulatory.solvency2.outputs.results import total_charges
from tailcap.regulatory.solvency2.outputs.tables import FIGURES
from tailcap.regulatory.solvency2.schemas import FundHoldings, HoldingCharges, Solvency2Parameters, Solvency2Run
from tailcap.regulatory.trace import warn_of_unverified_rules

_MAX_SECONDS = 30


class Solvency2Trade(Schema):
    """Purchases and sales. Only what is listed changes, so to pay for a purchase, sell part of the cash."""

    buy: list[dict[str, JsonValue]] = Field(default_factory=list, max_length=10_000)
    """New holdings, with the columns of `exposures`. A `group_id` that is already held joins that single name."""
    sell: dict[Name, Fraction] = Field(default_factory=dict, max_length=10_000)
    """The share of each holding that is sold, by `id`."""
    funds: dict[Name, FundHoldings] = Field(default_factory=dict, max_length=1000)
    """The holdings of funds that are bought."""


class MarginalScr(Schema):
    """The effect of a trade on the SCR of a run."""

    marginal_scr: Money
    """The SCR after the trade less that before, by full recalculation."""
    before: HoldingCharges
    """The run's own figures."""
    after: HoldingCharges
    """The figures with the trade."""
    solvency_ratio_before: Proportion | None
    """The run's solvency ratio. Null if the run had no `own_funds`."""
    solvency_ratio_after: Proportion | None
    """The solvency ratio after the trade, with the same own funds."""
    warnings: tuple[Notice, ...] = ()
    """The warnings that the run did not already have. Purchases are numbered on from the portfolio's last row."""


def marginal_scr(run: Solvency2Run, trade: Solvency2Trade, context: Context) -> MarginalScr:
    """Recalculate a run with a trade applied, and return the change in its SCR."""
    portfolio, parameters = Portfolio.from_run(run), run.parameters
    parameters = parameters.model_copy(update={"group_by": (), "compare_with": None})
    traded = _apply_trade(portfolio, trade, context)
    after_trade = parameters.model_copy(update={"funds": parameters.funds | trade.funds})
    if parameters.total_assets is not None:
        # Assets outside the portfolio stay as they are, and those inside it move with the trade.
        held_before = run.memo("own_assets", lambda: _own_assets(run, portfolio, parameters, context))
        assets = parameters.total_assets + _own_assets(run, traded, after_trade, context) - held_before
        after_trade = after_trade.model_copy(update={"total_assets": max(assets, 0.0)})
    after = _recalculate(run, traded, after_trade, context)
    known = {(notice.code, notice.message, notice.count) for notice in run.warnings}
    trace = after.assessment.trace
    warn_of_unverified_rules([trace], trace.diagnostics)
    warnings = trace.diagnostics.warnings
    context.diagnostics.add_warnings(each for each in warnings if (each.code, each.message, each.count) not in known)
    return MarginalScr(
        marginal_scr=after.scr.charge - run.result.scr,
        before=HoldingCharges(**{name: getattr(run.result, name) for name in FIGURES}),
        after=HoldingCharges(**total_charges(after)),
        solvency_ratio_before=run.result.solvency_ratio,
        solvency_ratio_after=after.solvency_ratio(),
    )


def _apply_trade(portfolio: Portfolio, trade: Solvency2Trade, context: Context) -> Portfolio:
    if not (trade.buy or trade.sell):
        raise InputError.of("empty", "The trade is empty.", remedy="Give buy or sell.")
    ids = portfolio.ids
    sold = pl.Series(list(trade.sell), dtype=pl.String)
    for unknown in sold.filter(~sold.is_in(ids.implode())).head(1):
        raise InputError.of("unknown_id", "The portfolio has no such row.", parameter="sell", value=unknown)
    if trade.sell:
        share = ids.replace_strict(trade.sell, default=0.0, return_dtype=pl.Float64).to_numpy()
        portfolio = scale_amounts(portfolio, np.asarray(1 - share))
    if not trade.buy:
        return portfolio
    bought = portfolio_from_records(trade.buy, portfolio.terms, portfolio.rating_scale, context)
    if bought.numbered:
        bought = replace(bought, table=bought.table.with_columns(id="buy/" + pl.col("id")))
    message, remedy = "The portfolio has a row with this id.", "Give a new id, and the single name in group_id."
    held = bought.ids.is_in(ids.implode()).to_numpy()
    context.diagnostics.for_rows(bought.ids).error("repeated_id", message, held, column="id", remedy=remedy)
    context.diagnostics.raise_errors()
    return concat_portfolios(portfolio, [bought])


def _own_assets(run: Solvency2Run, portfolio: Portfolio, parameters: Solvency2Parameters, context: Context) -> float:
    without_total = parameters.model_copy(update={"total_assets": None})
    return _recalculate(run, portfolio, without_total, context).concentration.assets


def _recalculate(
    run: Solvency2Run, portfolio: Portfolio, parameters: Solvency2Parameters, context: Context
) -> SolvencyCapital:
    assessment = prepare(portfolio, parameters, context.nested(portfolio.ids, repeating=run)).assessment
    if assessment.estimate_seconds() > _MAX_SECONDS:
        message = "This portfolio is too large to recalculate within a request."
        raise InputError.of("limit_exceeded", message, remedy="Upload it with the trade, and start a run.")
    return compute_capital(assessment, Job())
