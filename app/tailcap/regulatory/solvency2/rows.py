"""The tables of a run: holdings with the steps to their charges, and single names."""

from collections.abc import Mapping

import numpy as np
import polars as pl

from tailcap.numerics.arrays import Floats, Ints
from tailcap.numerics.sums import totals_by
from tailcap.portfolio.columns.solvency2 import INSTRUMENTS
from tailcap.regulatory.solvency2.aggregation import Node
from tailcap.regulatory.solvency2.formula import Capital
from tailcap.regulatory.solvency2.market import EQUITY_CLASSES
from tailcap.regulatory.solvency2.results import HoldingCharges
from tailcap.regulatory.solvency2.rules import STEPS
from tailcap.regulatory.trace import decode_labels

FIGURES = tuple(HoldingCharges.model_fields)
_NOT_AMOUNTS = ("spread_duration", "stress", "default_probability")
Figures = Mapping[str, Floats]
"""Each of FIGURES, by row."""


def holding_figures(capital: Capital) -> Figures:
    holdings = capital.assessment.holdings
    shares = {name: capital.nodes[name].allocated(holdings.zeros) for name in FIGURES if name in capital.nodes}
    return {name: shares.get(name, holdings.zeros) for name in FIGURES} | {"market_value": holdings.value}


def summed(figures: Figures, index: Ints, count: int) -> Figures:
    return {name: totals_by(index, each, count) if each.any() else np.zeros(count) for name, each in figures.items()}


def holdings_table(capital: Capital, figures: Figures) -> pl.DataFrame:
    assessment = capital.assessment
    holdings, spread, prices = assessment.holdings, assessment.spread, assessment.prices
    counterparties, interest = assessment.counterparties, capital.interest
    priced = prices.equity.covered or prices.property.covered
    tables, articles = zip((None, None), *assessment.trace.citations, strict=True)
    steps = {
        "spread_duration": spread.duration,
        "stress": np.fmax(spread.stress, prices.stress) if priced else spread.stress,
        "loss": spread.loss + prices.loss if priced else spread.loss,
        "spread_up": spread.loss_up,
        "spread_down": spread.loss_down,
        "interest_position": interest.position,
        "interest_up": interest.loss_up,
        "interest_down": interest.loss_down,
        "currency_position": capital.currency_position,
        "default_probability": counterparties.pd,
        "type1_lgd": counterparties.type1_lgd,
        "type1_charge": capital.nodes.get("default_type1", Node("default_type1")).allocated(holdings.zeros),
        "type2_lgd": counterparties.type2_lgd,
        "type2_charge": counterparties.type2_charge,
    }
    return pl.DataFrame(
        [
            holdings.portfolio.ids,
            holdings.portfolio.group_ids().alias("single_name"),
            decode_labels("instrument", INSTRUMENTS, holdings.view.codes("instrument")),
            decode_labels("denomination", holdings.currencies, holdings.currency),
            decode_labels("step", STEPS, holdings.step),
            decode_labels("table", tables, assessment.trace.treatment),
            decode_labels("article", articles, assessment.trace.treatment),
            spread.band,
            decode_labels("equity_class", (*EQUITY_CLASSES, None), prices.equity_class),
            *(pl.Series(name, values, nan_to_null=name in _NOT_AMOUNTS) for name, values in steps.items()),
            *(pl.Series(name, values) for name, values in figures.items()),
        ]
    )


def with_funds_closed(holdings: pl.DataFrame, origin: Ints, ids: pl.Series) -> pl.DataFrame:
    """One row for each of `ids`, in their order. A fund's row has the sums of its holdings."""
    sums = [name for name, dtype in holdings.schema.items() if dtype.is_float() and name not in _NOT_AMOUNTS]
    totals = summed({name: holdings[name].to_numpy() for name in sums}, origin, ids.len())
    own = holdings.drop(sums).filter(holdings["id"] == ids.gather(origin))
    rows = ids.to_frame().join(own, on="id", how="left", maintain_order="left")
    fund = pl.col("instrument").is_null()
    table = pl.col("table").cast(pl.String)
    return rows.with_columns(
        *(pl.Series(name, values) for name, values in totals.items()),
        instrument=pl.col("instrument").fill_null("fund"),
        table=pl.when(fund).then(pl.lit("looked_through")).otherwise(table),
        article=pl.when(fund).then(pl.lit("Article 84")).otherwise(pl.col("article").cast(pl.String)),
    ).select(holdings.columns)


def names_table(capital: Capital, figures: Figures) -> pl.DataFrame:
    holdings = capital.assessment.holdings
    count = holdings.names.len()
    by_name = figures if count == len(holdings) else summed(figures, holdings.name, count)
    return pl.DataFrame({"name": holdings.names, **by_name})
