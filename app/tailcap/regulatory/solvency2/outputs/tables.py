"""The tables of a run: holdings with the steps to their charges, and single names."""

from collections.abc import Mapping

import numpy as np
import polars as pl

from tailcap.numerics.arrays import Floats, Ints
from tailcap.numerics.sums import totals_by
from tailcap.portfolio.columns.solvency2 import INSTRUMENTS
from tailcap.regulatory.solvency2.engine.aggregation import ChargeNode
from tailcap.regulatory.solvency2.engine.assessment import SolvencyCapital
from tailcap.regulatory.solvency2.engine.market import EQUITY_CLASSES
from tailcap.regulatory.solvency2.rules.structure import STEPS
from tailcap.regulatory.solvency2.schemas import HoldingCharges
from tailcap.regulatory.trace import decode_labels

FIGURES = tuple(HoldingCharges.model_fields)
_NOT_AMOUNTS = ("spread_duration", "stress", "default_probability")
_RowFigures = Mapping[str, Floats]
"""The values of each of FIGURES by row."""


def holding_figures(capital: SolvencyCapital) -> _RowFigures:
    """Return each holding's value and its Euler share of each charge."""
    holdings = capital.assessment.holdings
    shares = {name: capital.nodes[name].allocate(holdings.zeros) for name in FIGURES if name in capital.nodes}
    return {name: shares.get(name, holdings.zeros) for name in FIGURES} | {"market_value": holdings.value}


def _sum_figures(figures: _RowFigures, index: Ints, count: int) -> _RowFigures:
    return {name: totals_by(index, each, count) if each.any() else np.zeros(count) for name, each in figures.items()}


def build_holdings_table(capital: SolvencyCapital, figures: _RowFigures) -> pl.DataFrame:
    """Return one row for each holding, with its treatment and the steps that lead to its charges."""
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
        "type1_charge": capital.nodes.get("default_type1", ChargeNode("default_type1")).allocate(holdings.zeros),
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


def collapse_funds(holdings: pl.DataFrame, origin: Ints, ids: pl.Series) -> pl.DataFrame:
    """Return one row for each of `ids`, in their order. A fund's row has the sums of its holdings."""
    sums = [name for name, dtype in holdings.schema.items() if dtype.is_float() and name not in _NOT_AMOUNTS]
    totals = _sum_figures({name: holdings[name].to_numpy() for name in sums}, origin, ids.len())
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


def build_names_table(capital: SolvencyCapital, figures: _RowFigures) -> pl.DataFrame:
    """Return the value and the charges of each single name."""
    holdings = capital.assessment.holdings
    count = holdings.names.len()
    by_name = figures if count == len(holdings) else _sum_figures(figures, holdings.name, count)
    return pl.DataFrame({"name": holdings.names, **by_name})
